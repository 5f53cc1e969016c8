import type { ConfigProblem } from '../core/errors.js';

/** What one source says about one pipeline. */
export interface Patch {
  /** The pipeline's name as the source spells it. */
  readonly name: string;
  /** As code would write them: keys in camel case, values of their real types. Not yet checked. */
  readonly options: Record<string, unknown>;
  /**
   * Where the source sets an option, such as `resilience.yaml:12` or a variable's name.
   * @param path Such as `retry.delay[1]`, or empty for the pipeline itself.
   * @returns The place of the longest part of `path` that it sets, with that part's length in keys.
   */
  locate(path: string): { source: string; depth: number };
}

/** The settings from one source, which override those in code. */
export interface ConfigSource {
  readonly patches: readonly Patch[];
  /** What could not be read. A source that has any problems is not used. */
  readonly problems: readonly ConfigProblem[];
  /** What could be read, but was probably meant otherwise. */
  readonly warnings?: readonly ConfigProblem[];
}
