import type { ConfigProblem } from '../../core/errors.js';
import { isPlainObject } from '../../core/util/values.js';
import type { CheckedStrategy } from '../../core/strategy-type.js';
import type { DeclaredPipeline } from '../../pipeline/define/declared-pipeline.js';
import type { StrategyKind } from '../../pipeline/define/strategy-types.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import type { PipelineWaiters } from '../runtime/pipeline-waiters.js';
import { BoundMethod } from './bound-method.js';
import { coverHandlers } from './class-uses.js';
import { evictionMistakes } from './eviction-checks.js';
import type { Provided } from './evictions.js';
import type { InstanceNames } from './instance-names.js';
import { checkDecorators, checkStrategies } from './method-checks.js';
import { classNameOf, type MethodSpec, specsOf, type Use } from './method-spec.js';
import { enginesFor } from './segments.js';

/** The decorated methods of one concrete class in one application. Its instances all share it. */
export class BoundClass {
  readonly methods = new Map<MethodSpec, BoundMethod>();
  /** The class's name, with its module's in front where two classes share one. */
  name: string;
  singleton = true;

  /** Outside an application, there is only the prototype. */
  constructor(
    readonly prototype: object,
    readonly waiters?: PipelineWaiters,
    readonly instanceNames?: InstanceNames,
    readonly providersOf: (token: unknown) => Provided[] = () => [],
  ) {
    this.name = classNameOf(prototype);
    coverHandlers(prototype);
    for (const spec of specsOf(prototype)) {
      if (spec.uses.length === 0) continue;
      const overrides = [...this.methods.values()].filter((other) => other.spec.key === spec.key);
      this.methods.set(spec, new BoundMethod(this, spec, overrides));
    }
  }

  declare(): DeclaredPipeline[] {
    return [...this.methods.values()].map(declarationOf);
  }

  problems(): ConfigProblem[] {
    return specsOf(this.prototype).flatMap((spec) => this.problemsOf(spec));
  }

  /** Points each method at its pipeline, once that is registered and the method is valid. */
  connect(registry: Registry): void {
    for (const method of this.methods.values()) {
      const sound = this.problemsOf(method.spec).length === 0;
      const resolved = sound ? registry.find(method.name) : undefined;
      method.engines = resolved ? enginesFor(method.spec, resolved.engine) : [];
    }
  }

  private problemsOf(spec: MethodSpec): ConfigProblem[] {
    const path = `${this.name}.${String(spec.key)}`;
    const evictions = evictionMistakes(spec, this).map((message) => ({ path, message }));
    return [...checkDecorators(spec, path), ...evictions];
  }
}

/** Folds a method's decorators into the one pipeline that they make. */
function declarationOf(method: BoundMethod): DeclaredPipeline {
  const { name, spec, overrides } = method;
  const borrowed = new Map<StrategyKind, string>();
  let base: string | undefined;
  let whole: unknown;
  let singles: Record<string, unknown> | undefined;
  const own = spec.uses.find(({ kind, fromClass }) => kind === 'pipeline' && !fromClass);
  const yielding: StrategyKind[] = [];
  /** The decorators that give the method a single strategy. */
  const givers = new Map<string, Use>();

  for (const use of spec.uses) {
    if (use.kind === 'eviction') continue;
    if (use.kind !== 'pipeline') {
      if (own && use.fromClass) {
        if (isPlainObject(own.inline) && own.inline[use.kind] !== undefined) continue;
        yielding.push(use.kind);
      }
      givers.set(use.kind, use);
      if (use.name === undefined) singles = { ...singles, [use.kind]: use.inline };
      else borrowed.set(use.kind, use.name);
    } else if (use.name === undefined) whole = use.inline ?? null;
    else base = use.name;
  }
  // Decorators such as `@Retry` wrap around the pipeline of a builder function.
  const isWrapped = spec.uses.filter(({ kind }) => kind !== 'eviction').length > 1;
  const recipe = typeof whole === 'function' && isWrapped ? whole : undefined;
  if (recipe) whole = {};
  const replaced = Object.fromEntries([...borrowed.keys()].map((kind) => [kind, false]));
  const definition = isPlainObject(whole)
    ? { ...whole, ...replaced, ...singles }
    : whole === undefined
      ? singles
      : whole;

  return {
    name,
    path: name,
    definition,
    base,
    recipe,
    borrowed,
    yielding,
    within: overrides.map((override) => override.name),
    hidden: definition === undefined || overrides.length > 0,
    omits: (strategy, ownKinds) => {
      const giver = givers.get(strategy.kind) ?? spec.uses.find(({ kind }) => kind === 'pipeline');
      return !!giver?.fromClass && !ownKinds.includes(strategy.kind) && isSpared(method, strategy);
    },
    verify: (strategies) => checkStrategies(method, strategies),
  };
}

/**
 * Whether a strategy of a resolver's class passes this method by. Nothing is known of what a mutation
 * does, and one query resolves a field for each item of a list.
 */
function isSpared(method: BoundMethod, { traits }: CheckedStrategy): boolean {
  if (traits.repeats) return method.resolves === 'Mutation' && !method.isSafeToRepeat;
  return traits.limits === true && method.resolves === 'field';
}
