import type { CheckedStrategy } from '../../core/strategy-type.js';
import type { CheckedPipeline, PipelineSettings } from '../define/checked-pipeline.js';
import type { DeclaredPipeline } from '../define/declared-pipeline.js';
import type { Engine } from '../run/engine.js';

/** A strategy, and the pipeline that holds its state. Other pipelines may run through it too. */
export interface ResolvedStrategy extends CheckedStrategy {
  readonly owner: Engine;
}

/** A pipeline with nothing wrong and every name looked up, ready to be given to its engine. */
export interface ResolvedPipeline extends PipelineSettings {
  readonly engine: Engine;
  /** What it is made of, outermost first: single strategies, and whole other pipelines. */
  readonly links: readonly (ResolvedStrategy | Engine)[];
  /** The same, with the other pipelines spelled out. */
  readonly strategies: readonly ResolvedStrategy[];
  /** The name in the events of the pipeline as a whole. @default its own */
  readonly label?: string | undefined;
  readonly declared: DeclaredPipeline;
  /** The checked forms of its `definition` and `recipe`, which the next reload compares with. */
  readonly checked: CheckedPipeline;
  readonly recipe: CheckedPipeline | undefined;
}
