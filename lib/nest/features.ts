import type { Pipeline } from '../pipeline/pipeline.js';

/** Stands for one `forFeature` in the container, where it can be found before anything is built. */
export interface Feature {
  /** Keeps Nest 10, which tells dynamic modules apart by their content, from merging two. */
  readonly id: string;
  /** Absent for an async feature, whose options come from a factory. */
  readonly options?: unknown;
  /** For a feature that brings only a pipeline of this name, as an HTTP client does. */
  readonly name?: string;
  /** For the command line: adds it as its provider would, if that needs no factory of the user's. */
  preview?(features: Features): void;
}

/** A pipeline that a feature cannot do without, and the path to report if it is unknown. */
export interface Need {
  readonly name: string;
  readonly path: string;
}

/** How a module brings pipelines to the application, under the token `FEATURES`. */
export interface Features {
  add(feature: Feature, options: unknown, need?: Need): void;
  /** Call it when a feature's factory fails, or validation would wait for its options for ever. */
  rollBack(feature: Feature): void;
  /** A pipeline by name, whether or not it is registered yet. */
  handle(name: string): Pipeline;
  /** @throws ResilienceConfigError for an unknown name. */
  get(name: string): Pipeline;
}
