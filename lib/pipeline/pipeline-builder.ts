import { type ConfigProblem, configError, ResilienceConfigError } from '../core/errors.js';
import { check, joinPath } from '../core/schema/check.js';
import { show } from '../core/show.js';
import type { BuiltInStrategy, Strategy } from '../core/strategy.js';
import type { ChaosOptions } from '../strategies/chaos/chaos.options.js';
import type { CircuitBreakerOptions } from '../strategies/circuit-breaker/circuit-breaker.options.js';
import type { FallbackOptions } from '../strategies/fallback/fallback.options.js';
import type { RetryOptions } from '../strategies/retry/retry.options.js';
import type { TimeoutInput } from '../strategies/timeout/timeout.options.js';
import type { Blueprint, Part } from './blueprint.js';
import { adopt, isStrategy } from './custom-strategy.js';
import type { PipelineRecipe } from './definition.js';
import { Pipeline } from './pipeline.js';
import { assemble, type StandaloneOptions } from './standalone.js';
import { type StrategyKind, typeOf } from './strategy-types.js';

/** Puts a pipeline together by hand. The strategy added first is the outermost. */
export class PipelineBuilder {
  private readonly parts: Part[] = [];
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
  ): Blueprint | undefined {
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
    return problems.length === known ? { source: recipe, parts: builder.parts } : undefined;
  }

  addRetry<T = unknown>(options: RetryOptions<T> = {}): this {
    return this.add('retry', options);
  }

  addCircuitBreaker<T = unknown>(options: CircuitBreakerOptions<T> = {}): this {
    return this.add('circuitBreaker', options);
  }

  addTimeout(options: TimeoutInput = {}): this {
    return this.add('timeout', options);
  }

  addFallback<T = unknown>(options: FallbackOptions<T>): this {
    return this.add('fallback', options);
  }

  addChaos<T = unknown>(options: ChaosOptions<T>): this {
    return this.add('chaos', options);
  }

  /** Runs through another pipeline, sharing its state. In a module, its name will do. */
  addPipeline(pipeline: Pipeline | string): this {
    const path = this.pathTo('addPipeline');
    if (typeof pipeline === 'string') return this.push({ include: pipeline, path });
    if (pipeline instanceof Pipeline) return this.push({ include: pipeline.engine, path });
    return this.fail(path, `expected a pipeline or its name, found ${show(pipeline)}`);
  }

  /** Adds a strategy of your own. */
  addStrategy(strategy: Strategy): this {
    if (isStrategy(strategy)) return this.own(adopt(strategy));
    const message = `expected { kind, create(host) }, found ${show(strategy)}`;
    return this.fail(this.pathTo('addStrategy'), message);
  }

  build(): Pipeline {
    this.built = true;
    return assemble({ source: undefined, parts: this.parts }, this.options);
  }

  private add(kind: StrategyKind, options: unknown): this {
    const type = typeOf(kind);
    const problems = this.problems ?? [];
    const settings = check(type.schema, options ?? {}, this.pathTo(kind), problems);
    if (problems !== this.problems && problems.length > 0)
      throw new ResilienceConfigError(problems);
    return settings ? this.own(type.build(settings)) : this;
  }

  private own(strategy: BuiltInStrategy): this {
    return this.push({ id: `${this.parts.length}.${strategy.kind}`, strategy });
  }

  private push(part: Part): this {
    if (this.built)
      throw configError(this.path, 'the pipeline is built; nothing can be added to it');
    this.parts.push(part);
    return this;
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
