import type { ConfigProblem } from '../../core/errors.js';
import type { CheckedStrategy } from '../../core/strategy-type.js';
import { isPlainObject } from '../../core/util/values.js';
import type { ResolvedStrategy } from '../resolve/resolved-pipeline.js';
import type { CheckedPipeline } from './checked-pipeline.js';
import type { StrategyKind } from './strategy-types.js';

/**
 * A named pipeline as a module, a file or a method's decorators ask for it. Nothing is checked yet.
 */
export interface DeclaredPipeline {
  readonly name: string;
  /** The path that its problems are reported under, such as `pipelines.payments`. */
  readonly path: string;
  /** As written. Absent for a method whose decorators only name other pipelines. */
  readonly definition: unknown;
  /**
   * From the file, env vars and `ResilienceControl`. They are merged into the definition in order.
   */
  readonly patches?: readonly unknown[];
  /**
   * The name in `@Resilient(name)`. That pipeline's strategies run, except kinds that this one has.
   */
  readonly base?: string | undefined;
  /** The function in `@Resilient(builder => …)`, when other decorators go around it. */
  readonly recipe?: unknown;
  /**
   * From decorators such as `@Retry(name)`: the pipeline that each kind of strategy is taken from.
   */
  readonly borrowed?: ReadonlyMap<StrategyKind, string>;
  /** The kinds that come from a decorator on the class, and give way to those of the method's `@Resilient`. */
  readonly yielding?: readonly StrategyKind[];
  /** For a method reached through `super`: its overrides' pipelines, whose kinds it leaves out. */
  readonly within?: readonly string[];
  /** In place of a definition, for the command line: what a pipeline was built from outside any module. */
  readonly checked?: CheckedPipeline;
  /** No code defines it. */
  readonly isFromFile?: boolean;
  /** Cannot be looked up by name. */
  readonly hidden?: boolean;
  /**
   * Leaves out a strategy that the method has from its class, and that does not suit it.
   * @param ownKinds The kinds that the method has from its own `@Resilient`, if it is `yielding` any.
   */
  omits?(strategy: CheckedStrategy, ownKinds: readonly string[]): boolean;
  /** Checks the finished list of strategies against the method that will use them. */
  verify?(strategies: readonly ResolvedStrategy[]): ConfigProblem[];
}

/** The same without those of its `yielding` kinds that are among `kinds`. */
export function withoutYielded(
  declared: DeclaredPipeline,
  kinds: readonly string[],
): DeclaredPipeline {
  const stays = ([key]: [string, unknown]): boolean =>
    !(kinds.includes(key) && declared.yielding?.some((kind) => kind === key));
  const { definition, borrowed = [] } = declared;
  return {
    ...declared,
    definition: isPlainObject(definition)
      ? Object.fromEntries(Object.entries(definition).filter(stays))
      : definition,
    borrowed: new Map([...borrowed].filter(stays)),
  };
}
