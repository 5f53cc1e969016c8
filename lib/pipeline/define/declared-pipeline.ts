import type { ConfigProblem } from '../../core/errors.js';
import type { ResolvedStrategy } from '../run/running-strategy.js';
import type { StrategyKind } from './strategy-types.js';

/** A pipeline that a registry is asked to hold. */
export interface DeclaredPipeline {
  readonly name: string;
  /** Where its mistakes are said to be. */
  readonly path: string;
  /** As written, unchecked. Absent when all its strategies are borrowed. */
  readonly definition: unknown;
  /** Laid over the definition, in order. */
  readonly patches?: readonly unknown[];
  /** A pipeline whose strategies it runs through, except where it has its own. */
  readonly base?: string | undefined;
  /** A builder function of its own, whose strategies run inside all the others. */
  readonly recipe?: unknown;
  /** Single strategies that it takes from other pipelines. */
  readonly borrowed?: ReadonlyMap<StrategyKind, string>;
  /** Pipelines that run around it, whose kinds of strategy it leaves out. */
  readonly within?: readonly string[];
  /** Cannot be looked up by name. */
  readonly hidden?: boolean;
  /** Checks the finished list of strategies against what will use it. */
  verify?(strategies: readonly ResolvedStrategy[]): ConfigProblem[];
}
