import type { Observable } from 'rxjs';
import { Call, type ExecuteOptions } from '../core/call.js';
import type { ResilienceContext } from '../core/context.js';
import { configError } from '../core/errors.js';
import { type Outcome, outcomeOf, rejection } from '../core/outcome.js';
import type { Services } from '../core/services.js';
import type { CircuitState } from '../core/strategy.js';
import { show } from '../core/util/show.js';
import { type Awaitable, isPlainObject } from '../core/util/values.js';
import { circuitStateOf } from './run/circuits.js';
import type { Engine } from './run/engine.js';
import { evictAll, evictKey } from './run/evictions.js';
import { iterate } from './run/streams/iterate.js';
import { IteratorCall } from './run/streams/iterator-call.js';
import { ObservableCall } from './run/streams/observable-call.js';
import { observe } from './run/streams/observe.js';

export interface StrategyDescription {
  /** The strategy's key in a definition, such as `circuitBreaker`. */
  readonly kind: string;
  readonly name: string;
  /** With defaults filled in, and durations in milliseconds. */
  readonly options: Readonly<Record<string, unknown>>;
}

export interface PipelineDescription {
  readonly name: string | undefined;
  /** Outermost first, with nested pipelines spelled out. */
  readonly strategies: readonly StrategyDescription[];
}

const NO_OPTIONS: ExecuteOptions = {};

/** Strategies around a call. Keep one and reuse it: its circuits and limits live in it. */
export class Pipeline {
  /** @internal */
  readonly engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.engine = engine;
  }

  get name(): string | undefined {
    return this.engine.name;
  }

  /** The worst state among its circuits, in any partition; `undefined` if it has no breaker. */
  get circuitState(): CircuitState | undefined {
    return circuitStateOf(this.engine);
  }

  /**
   * As `circuitState`, for one partition.
   *
   * @example
   * const isCutOff = pipeline.circuitStateOf('tenant-1') === 'open';
   */
  circuitStateOf(partition: string): CircuitState | undefined {
    return circuitStateOf(this.engine, partition);
  }

  /**
   * Runs `fn` through the strategies, once for each attempt.
   *
   * @example
   * const response = await pipeline.execute(({ signal }) => fetch(url, { signal }));
   */
  execute<T>(
    fn: (context: ResilienceContext) => Awaitable<T>,
    options?: ExecuteOptions,
  ): Promise<T> {
    if (typeof fn !== 'function') return rejection(notAFunction(fn));
    return this.engine.run(new Call(fn, options ?? NO_OPTIONS)) as Promise<T>;
  }

  /**
   * As `execute`, but gives a failure as a value. It never rejects.
   *
   * @example
   * const outcome = await pipeline.executeOutcome(work);
   * if (!outcome.ok) console.error(outcome.error);
   */
  executeOutcome<T>(
    fn: (context: ResilienceContext) => Awaitable<T>,
    options?: ExecuteOptions,
  ): Promise<Outcome<T>> {
    return outcomeOf(this.execute(fn, options));
  }

  /**
   * As `execute`, for each subscriber. The strategies act up to the first emission.
   *
   * @example
   * pipeline.observe(() => of(42)).subscribe(console.log);
   */
  observe<T>(
    fn: (context: ResilienceContext) => Observable<T>,
    options?: ExecuteOptions,
  ): Observable<T> {
    return observe(this.engine, () => {
      if (typeof fn !== 'function') throw notAFunction(fn);
      return new ObservableCall(fn, options ?? NO_OPTIONS);
    }) as Observable<T>;
  }

  /**
   * As `execute`, for work that gives an async iterable, such as a model's tokens. The call starts
   * when the first item is asked for, and the strategies act up to that item.
   *
   * @example
   * for await (const token of pipeline.iterate(({ signal }) => complete(prompt, signal))) show(token);
   */
  iterate<T>(
    fn: (context: ResilienceContext) => Awaitable<AsyncIterable<T>>,
    options?: ExecuteOptions,
  ): AsyncGenerator<T> {
    return iterate(this.engine, () => {
      if (typeof fn !== 'function') throw notAFunction(fn);
      return new IteratorCall(fn, options ?? NO_OPTIONS);
    }) as AsyncGenerator<T>;
  }

  /**
   * Removes the cached result for which the cache's `key` function gave this value. A load that is under
   * way does not bring it back.
   *
   * @remarks
   * It waits for the cache's `store`, for at most `storeTimeout`. If the store fails, that raises
   * `OnCacheStoreFailed`, and only this replica honours the eviction. Without a cache, there is nothing
   * to remove.
   *
   * @example
   * await pipeline.evict(['user', 42], { partition: 'tenant-1' });
   */
  evict(
    key: string | number | bigint | object,
    options?: Pick<ExecuteOptions, 'partition'>,
  ): Promise<void> {
    return evictKey(this.engine, key, options?.partition);
  }

  /**
   * As `evict`, for every result in every partition.
   *
   * @example
   * await pipeline.evictAll();
   */
  evictAll(): Promise<void> {
    return evictAll(this.engine);
  }

  /** @internal The pipeline's clock and source of jitter, for an adapter's own use. */
  get services(): Pick<Services, 'clock' | 'random'> {
    return this.engine.services;
  }

  /** @internal Runs an adapter's own kind of call. */
  run(call: Call): Promise<unknown> {
    return this.engine.run(call);
  }

  /**
   * Its strategies and their options, as they are now.
   *
   * @example
   * const kinds = pipeline.describe().strategies.map(({ kind }) => kind);
   */
  describe(): PipelineDescription {
    const { name, configured } = this.engine;
    if (!configured) throw configError(`pipelines.${name}`, 'is not registered yet');
    const strategies = this.engine.strategies.map(({ kind, name, options }) => ({
      kind,
      name,
      options: snapshot(options) as StrategyDescription['options'],
    }));
    return { name, strategies };
  }
}

function notAFunction(value: unknown): TypeError {
  return new TypeError(`Expected a function that makes the call, found ${show(value)}`);
}

/**
 * A copy deep enough that changing it cannot change a strategy. Users' own values are not copied.
 */
function snapshot(value: unknown, depth = 2): unknown {
  if (Array.isArray(value)) return [...(value as unknown[])];
  if (!isPlainObject(value) || depth === 0) return value;
  return Object.fromEntries(
    Object.entries(value)
      .filter(([, inner]) => inner !== undefined)
      .map(([key, inner]) => [key, snapshot(inner, depth - 1)]),
  );
}
