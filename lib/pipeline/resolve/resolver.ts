import type { ConfigProblem } from '../../core/errors.js';
import { isDurationText } from '../../core/time/duration.js';
import { show } from '../../core/util/show.js';
import { checkDefinition } from '../create-pipeline.js';
import { durationAdvice, isTimeout } from '../define/bare-durations.js';
import { withPatchedChaos } from '../define/builder-chaos.js';
import { type CheckedPipeline, pipelineSettingsOf, same } from '../define/checked-pipeline.js';
import { type DeclaredPipeline, withoutYielded } from '../define/declared-pipeline.js';
import { STANDARD_ORDER, type StrategyKind } from '../define/strategy-types.js';
import { Engine } from '../run/engine.js';
import { cycle, Inheritance, unknownPipeline } from './inheritance.js';
import type { ResolvedPipeline, ResolvedStrategy } from './resolved-pipeline.js';
import { type Findings, review } from './review.js';

/** Undefined in place of a link that could not be made, and has been reported. */
type Link = ResolvedStrategy | Engine | undefined;

/** The registry as it stands. */
interface Current {
  engineOf(name: string): Engine;
  resolvedOf(name: string): ResolvedPipeline | undefined;
}

/**
 * Checks and resolves a set of declared pipelines, and collects all that is wrong. Changes nothing.
 */
export class Resolver implements Findings {
  readonly problems: ConfigProblem[] = [];
  readonly warnings: ConfigProblem[] = [];
  private readonly pipelines = new Map<string, DeclaredPipeline>();
  private readonly results = new Map<DeclaredPipeline, ResolvedPipeline | undefined>();
  private readonly inheritance = new Inheritance(this.pipelines, this.problems);
  private readonly trail: DeclaredPipeline[] = [];
  private latest: CheckedPipeline | undefined;

  constructor(
    pipelines: readonly DeclaredPipeline[],
    private readonly current: Current,
  ) {
    for (const declared of pipelines) {
      const { name, path } = declared;
      if (this.pipelines.has(name))
        this.fail(
          path,
          'is defined twice; rename one, or remove it. A named HTTP client also defines a pipeline of its name.',
        );
      else this.pipelines.set(name, declared);
      if (name === '' || isDurationText(name)) {
        this.fail(path, `the name ${show(name)} is empty or reads as a duration; choose another`);
      }
    }
    for (const declared of this.inheritance.cutLongChains()) this.results.set(declared, undefined);
    for (const declared of this.pipelines.values()) this.resolve(declared);
  }

  /** The pipelines without problems, each after those that it depends on. */
  get resolved(): ResolvedPipeline[] {
    return [...this.results.values()].filter((resolved) => resolved !== undefined);
  }

  /** Looks a pipeline up on behalf of `path`, where its absence is reported. */
  require(name: string, path: string, advice?: string): ResolvedPipeline | undefined {
    const declared = this.pipelines.get(name);
    if (!declared || declared.hidden) {
      return void this.problems.push(unknownPipeline(path, name, this.pipelines.values(), advice));
    }
    return this.trail.includes(declared)
      ? this.fail(path, cycle(this.trail, declared))
      : this.resolve(declared);
  }

  private resolve(declared: DeclaredPipeline): ResolvedPipeline | undefined {
    if (!this.results.has(declared)) {
      this.trail.push(declared);
      this.results.set(declared, this.resolveAnew(declared));
      this.trail.pop();
    }
    return this.results.get(declared);
  }

  private resolveAnew(written: DeclaredPipeline): ResolvedPipeline | undefined {
    const engine = this.current.engineOf(written.name);
    const recipe = this.checkRecipe(written);
    const ownKinds = written.yielding?.length ? this.kindsUnder(written, recipe) : undefined;
    const declared = ownKinds ? withoutYielded(written, ownKinds) : written;
    const checked = this.check(declared);
    const found = [...this.link(declared, engine, checked), ...this.linksIn(recipe, engine)];
    const links = found.filter((link) => link !== undefined);
    if (!checked || (declared.recipe && !recipe) || links.length < found.length) return undefined;

    const all = links.flatMap((link) => this.strategiesOf(link));
    const strategies = this.withoutOuterKinds(declared, all).filter(
      (strategy) => !declared.omits?.(strategy, ownKinds ?? []),
    );
    const { problems, warnings } = review(engine, strategies, declared.path);
    problems.push(...(declared.verify?.(strategies) ?? []));
    this.problems.push(...problems);
    this.warnings.push(...warnings);
    if (problems.length > 0) return undefined;

    // A method that only borrows from one pipeline reports its events under that pipeline's name.
    const lenders = new Set([declared.base ?? [], ...(declared.borrowed?.values() ?? [])].flat());
    const label =
      declared.definition === undefined && lenders.size === 1 ? [...lenders][0] : undefined;
    return {
      engine,
      links: declared.within?.length || strategies.length < all.length ? strategies : links,
      strategies,
      label,
      ...pipelineSettingsOf(recipe ?? checked),
      declared: written,
      checked,
      recipe,
    };
  }

  private check(declared: DeclaredPipeline): CheckedPipeline | undefined {
    if (declared.checked) return declared.checked;
    const known = this.problems.length;
    const borrowsAll = declared.definition === undefined && declared.hidden;
    const definition = borrowsAll ? {} : this.inheritance.definitionOf(declared);
    const previous = this.current.resolvedOf(declared.name)?.checked ?? this.twinOf(definition);
    const found: ConfigProblem[] = [];
    let checked = checkDefinition(definition, declared.path, found, previous);
    if (checked && typeof definition === 'function') {
      checked = withPatchedChaos(checked, declared, found, previous);
    }

    if (checked && typeof definition !== 'function') this.latest = checked;

    // Report an inherited problem only once, on the ancestor that has it.
    const parent = this.inheritance.parentOf(declared);
    if (parent && found.length > 0 && !this.trail.includes(parent)) this.resolve(parent);
    const isInherited = ({ path, message }: ConfigProblem): boolean =>
      this.ancestorsOf(declared).some((ancestor) =>
        this.problems.some(
          (other) =>
            other.message === message &&
            other.path === ancestor.path + path.slice(declared.path.length),
        ),
      );
    this.problems.push(...found.filter((problem) => !isInherited(problem)));
    return this.problems.length === known ? checked : undefined;
  }

  /**
   * Neighbouring methods often have the same decorators, and are then read only once. Objects among
   * the options must be the very same, or one method would return the other's fallback value.
   */
  private twinOf(definition: unknown): CheckedPipeline | undefined {
    return same(this.latest?.source, definition, 2) ? this.latest : undefined;
  }

  private checkRecipe({ name, path, recipe }: DeclaredPipeline): CheckedPipeline | undefined {
    if (recipe === undefined) return undefined;
    return checkDefinition(recipe, path, this.problems, this.current.resolvedOf(name)?.recipe);
  }

  /** The kinds of strategy that a method has from its builder, or from a pipeline that it names or extends. */
  private kindsUnder(declared: DeclaredPipeline, recipe: CheckedPipeline | undefined): string[] {
    const named = this.pipelines.get(declared.base ?? '') ?? this.inheritance.parentOf(declared);
    const strategies = named && !this.trail.includes(named) ? this.resolve(named)?.strategies : [];
    return [...(strategies ?? []), ...(recipe?.parts ?? [])].flatMap((it) =>
      'kind' in it ? it.kind : [],
    );
  }

  private ancestorsOf(declared: DeclaredPipeline): DeclaredPipeline[] {
    const line = [declared];
    for (const member of line) {
      const parent = this.inheritance.parentOf(member);
      if (parent && !line.includes(parent)) line.push(parent);
    }
    return line.slice(1);
  }

  private linksIn(checked: CheckedPipeline | undefined, owner: Engine): Link[] {
    return (checked?.parts ?? []).map((part) => {
      if ('id' in part) return { ...part, owner };
      return typeof part.include === 'string'
        ? this.require(part.include, part.path)?.engine
        : part.include;
    });
  }

  private link(declared: DeclaredPipeline, owner: Engine, checked?: CheckedPipeline): Link[] {
    const own = this.linksIn(checked, owner);
    if (declared.base === undefined && !declared.borrowed?.size) return own;

    const base =
      declared.base === undefined ? undefined : this.require(declared.base, declared.path);
    const isRecipe = typeof base?.checked.source === 'function';
    const singles = STANDARD_ORDER.flatMap((kind): (ResolvedStrategy | undefined)[] => {
      const mine = own.filter(
        (link): link is ResolvedStrategy => link !== undefined && 'id' in link && link.id === kind,
      );
      const lender = declared.borrowed?.get(kind);
      if (lender !== undefined) return [this.borrow(declared, kind, lender, mine.length > 0)];
      if (mine.length > 0 || isRecipe) return mine;
      return base?.strategies.filter((it) => it.kind === kind) ?? [];
    });
    return declared.base !== undefined && (isRecipe || !base)
      ? [...singles, base?.engine]
      : singles;
  }

  private borrow(
    declared: DeclaredPipeline,
    kind: StrategyKind,
    lender: string,
    hasOwn: boolean,
  ): ResolvedStrategy | undefined {
    const path = `${declared.path}.${kind}`;
    if (hasOwn) return this.fail(path, `comes from pipeline ${show(lender)}; change it there`);
    const advice = isTimeout(kind) ? durationAdvice(lender) : undefined;
    const strategies = this.require(lender, path, advice)?.strategies;
    if (!strategies) return undefined;
    const matches = strategies.filter((it) => it.kind === kind);
    if (matches.length === 1) return matches[0];
    const count = matches.length === 0 ? `no ${kind}` : `${matches.length} of kind ${kind}`;
    const has = strategies.map((it) => it.kind).join(', ') || 'no strategies';
    return this.fail(
      path,
      `pipeline ${show(lender)} has ${count}; it has ${has}. Name a pipeline that has exactly one ${kind}, or use @Resilient to apply the whole pipeline.`,
    );
  }

  private strategiesOf(link: ResolvedStrategy | Engine): readonly ResolvedStrategy[] {
    if (!(link instanceof Engine)) return [link];
    const declared = link.name === undefined ? undefined : this.pipelines.get(link.name);
    const resolved = declared && this.results.get(declared);
    return resolved?.engine === link ? resolved.strategies : link.strategies;
  }

  private withoutOuterKinds(
    { within = [] }: DeclaredPipeline,
    strategies: ResolvedStrategy[],
  ): ResolvedStrategy[] {
    const outer = within.flatMap((name) => {
      const declared = this.pipelines.get(name);
      return (declared && this.resolve(declared)?.strategies) ?? [];
    });
    return strategies.filter(({ kind }) => !outer.some((it) => it.kind === kind));
  }

  private fail(path: string, message: string): undefined {
    this.problems.push({ path, message });
    return undefined;
  }
}
