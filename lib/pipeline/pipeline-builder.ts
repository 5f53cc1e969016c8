import type { z } from 'zod';
import { configError, type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import type { Release } from '../core/results/release-policy.js';
import { check, joinPath } from '../core/schema/check.js';
import type { NumberText } from '../core/schema/number-text.js';
import { section } from '../core/schema/section.js';
import type { Strategy } from '../core/strategy.js';
import { type CheckedStrategy, checkedStrategy } from '../core/strategy-type.js';
import { show } from '../core/util/show.js';
import type { BulkheadOptions } from '../strategies/bulkhead/bulkhead.options.js';
import type { CacheOptions } from '../strategies/cache/cache.options.js';
import type { ChaosOptions } from '../strategies/chaos/chaos.options.js';
import type { CircuitBreakerOptions } from '../strategies/circuit-breaker/circuit-breaker.options.js';
import type { DedupeOptions } from '../strategies/dedupe/dedupe.options.js';
import type { FallbackOptions } from '../strategies/fallback/fallback.options.js';
import type { HedgingOptions } from '../strategies/hedging/hedging.options.js';
import type { RateLimiterOptions } from '../strategies/rate-limiter/rate-limiter.options.js';
import type { RetryOptions } from '../strategies/retry/retry.options.js';
import type { TimeoutInput } from '../strategies/timeout/timeout.options.js';
import type { CheckedPipeline } from './define/checked-pipeline.js';
import { checkCustomStrategy, isStrategy } from './define/custom-strategy.js';
import {
  partitionFields,
  priorityField,
  type PipelineOptions,
  type PipelineRecipe,
  releaseField,
} from './define/definition.js';
import { type StrategyKind, typeOf } from './define/strategy-types.js';
import { Pipeline } from './pipeline.js';
import type { PartitionBy, Partitioning } from './run/partitions.js';
import type { PriorityBy } from './run/prioritizing.js';
import { assemble, type StandaloneOptions } from './standalone.js';

const partitioningSchema = section(partitionFields);

/** Puts a pipeline together by hand. The strategy added first is the outermost. */
export class PipelineBuilder {
  private readonly parts: CheckedPipeline['parts'][number][] = [];
  private readonly chaosOptions = new Map<string, unknown>();
  private partitioning: Partitioning = {};
  private prioritizing: PriorityBy | undefined;
  private releasing: Release | undefined;
  private built = false;
  private path: string;
  /** Where mistakes are collected, when they are to be reported together and not thrown. */
  private problems: ConfigProblem[] | undefined;

  constructor(private readonly options: StandaloneOptions = {}) {
    this.path = options.name ?? '';
  }

  /** @internal */
  static follow(
    recipe: PipelineRecipe,
    path: string,
    problems: ConfigProblem[],
  ): CheckedPipeline | undefined {
    const builder = new PipelineBuilder();
    const known = problems.length;
    builder.path = path;
    builder.problems = problems;
    try {
      const returned: unknown = recipe(builder);
      if (returned !== undefined && returned !== builder) {
        builder.fail(path, `must return the builder that it is given, found ${show(returned)}`);
      }
    } catch (error) {
      builder.fail(path, `threw ${show(error)}`);
    }
    builder.built = true;
    return problems.length === known ? builder.checked(recipe) : undefined;
  }

  /**
   * Tries again after a failure.
   *
   * @example
   * builder.addRetry({ maxRetryAttempts: 2, backoffType: 'exponential' });
   */
  addRetry<T = unknown, Text extends string = never>(
    options: RetryOptions<T, NumberText<Text>> = {},
  ): this {
    return this.add('retry', options);
  }

  /**
   * Stops calling a dependency that keeps failing.
   *
   * @example
   * builder.addCircuitBreaker({ consecutiveFailures: 5 });
   */
  addCircuitBreaker<T = unknown, Text extends string = never>(
    options: CircuitBreakerOptions<T, NumberText<Text>> = {},
  ): this {
    return this.add('circuitBreaker', options);
  }

  /**
   * Limits the time of all that is added after it.
   *
   * @example
   * builder.addTimeout('10s').addRetry().addTimeout('2s');
   */
  addTimeout<Text extends string = never>(options: TimeoutInput<NumberText<Text>> = {}): this {
    return this.add('timeout', options);
  }

  /**
   * Replaces a failure with a result.
   *
   * @example
   * builder.addFallback({ value: [] });
   */
  addFallback<T = unknown>(options: FallbackOptions<T>): this {
    return this.add('fallback', options);
  }

  /**
   * Races a slow attempt against another.
   *
   * @example
   * builder.addHedging({ delay: '100ms' });
   */
  addHedging<T = unknown, Text extends string = never>(
    options: HedgingOptions<T, NumberText<Text>> = {},
  ): this {
    return this.add('hedging', options);
  }

  /**
   * Limits attempts over time.
   *
   * @example
   * builder.addRateLimiter({ permitLimit: 100, window: '1m' });
   */
  addRateLimiter<Text extends string = never>(options: RateLimiterOptions<NumberText<Text>>): this {
    return this.add('rateLimiter', options);
  }

  /**
   * Limits attempts that run at once.
   *
   * @example
   * builder.addBulkhead({ permitLimit: 10 });
   */
  addBulkhead<Text extends string = never>(options: BulkheadOptions<NumberText<Text>> = {}): this {
    return this.add('bulkhead', options);
  }

  /**
   * Reuses results for a time.
   *
   * @example
   * builder.addCache({ ttl: '1m', key: () => 'rates' });
   */
  addCache<T = unknown, Text extends string = never>(
    options: CacheOptions<T, NumberText<Text>>,
  ): this {
    return this.add('cache', options);
  }

  /**
   * Lets concurrent calls with one key share one run.
   *
   * @example
   * builder.addDedupe({ key: () => 'rates' });
   */
  addDedupe(options: DedupeOptions = {}): this {
    return this.add('dedupe', options);
  }

  /**
   * Injects latency, faults, results or behaviour.
   *
   * @example
   * builder.addRetry().addChaos({ injectionRate: 0.05, fault: true });
   */
  addChaos<T = unknown, Text extends string = never>(
    options: ChaosOptions<T, NumberText<Text>>,
  ): this {
    this.chaosOptions.set(this.nextId('chaos'), options);
    return this.add('chaos', options);
  }

  /**
   * Runs through another pipeline, sharing its state. In a module, its name will do.
   *
   * @example
   * builder.addTimeout('1m').addPipeline('payments');
   */
  addPipeline(pipeline: Pipeline | string): this {
    const path = this.pathTo('addPipeline');
    if (typeof pipeline === 'string') return this.push({ include: pipeline, path });
    if (pipeline instanceof Pipeline) return this.push({ include: pipeline.engine, path });
    return this.fail(path, `expected a pipeline or its name, found ${show(pipeline)}`);
  }

  /**
   * Adds a strategy of your own.
   *
   * @remarks
   * It may have the `kind` of a built-in strategy. That strategy's option checks do not apply to it.
   *
   * @example
   * builder.addStrategy({
   *   kind: 'passThrough',
   *   create: () => ({ execute: (next, context) => next(context) }),
   * });
   */
  addStrategy(strategy: Strategy): this {
    if (isStrategy(strategy)) return this.own(checkCustomStrategy(strategy));
    const message = `expected { kind, create(host) }, found ${show(strategy)}`;
    return this.fail(this.pathTo('addStrategy'), message);
  }

  /**
   * Keeps the state of this pipeline's own strategies apart by key, such as a host or tenant.
   *
   * @example
   * builder.addCircuitBreaker().partitionBy(({ properties }) => String(properties.get('tenant')));
   */
  partitionBy<Text extends string = never>(
    partitionBy: PartitionBy,
    options: Pick<PipelineOptions<unknown, NumberText<Text>>, 'maxPartitions'> = {},
  ): this {
    this.assertOpen();
    this.partitioning = this.read(partitioningSchema, { ...options, partitionBy }, this.path) ?? {};
    return this;
  }

  /**
   * Gives each call its place in queues.
   *
   * @example
   * builder.addBulkhead().priorityBy(({ properties }) => (properties.get('paid') ? 'high' : 'low'));
   */
  priorityBy(priorityBy: PriorityBy): this {
    this.assertOpen();
    this.prioritizing = this.read(priorityField, priorityBy, this.pathTo('priorityBy'));
    return this;
  }

  /**
   * Says how to free a result that no caller will get, such as a pooled client; `false` frees none.
   *
   * @example
   * builder.addTimeout('1s').release<PoolClient>((client) => client.release());
   */
  release<T = unknown>(release: Release<T>): this {
    this.assertOpen();
    this.releasing = this.read(releaseField, release, this.pathTo('release'));
    return this;
  }

  /**
   * Makes the pipeline. Inside a definition, the module does that.
   *
   * @example
   * const prices = new PipelineBuilder().addRetry().addTimeout('2s').build();
   */
  build(): Pipeline {
    this.built = true;
    return assemble(this.checked(undefined), this.options);
  }

  private checked(source: unknown): CheckedPipeline {
    const { parts, chaosOptions, prioritizing: priorityBy, releasing: release } = this;
    return { ...this.partitioning, priorityBy, release, source, parts, chaosOptions };
  }

  private add(kind: StrategyKind, options: unknown): this {
    const type = typeOf(kind);
    const settings = this.read(type.schema, options ?? {}, this.pathTo(kind));
    return settings ? this.own(checkedStrategy(type, settings)) : this;
  }

  private read<T>(schema: z.ZodType<T>, options: unknown, path: string): T | undefined {
    const problems = this.problems ?? [];
    const settings = check(schema, options, path, problems);
    if (!this.problems && problems.length > 0) throw new ResilienceConfigError(problems);
    return settings;
  }

  private own(strategy: CheckedStrategy): this {
    return this.push({ ...strategy, id: this.nextId(strategy.kind) });
  }

  private nextId(kind: string): string {
    return `${this.parts.length}.${kind}`;
  }

  private push(part: CheckedPipeline['parts'][number]): this {
    this.assertOpen();
    this.parts.push(part);
    return this;
  }

  private assertOpen(): void {
    if (this.built)
      throw configError(this.path, 'the pipeline is built; nothing can be added to it');
  }

  private fail(path: string, message: string): this {
    if (!this.problems) throw configError(path, message);
    this.problems.push({ path, message });
    return this;
  }

  private pathTo(key: string): string {
    return joinPath(this.path, [key]);
  }
}
