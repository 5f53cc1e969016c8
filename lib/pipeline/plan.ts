import { isDurationText } from '../core/duration.js';
import type { ConfigProblem } from '../core/errors.js';
import { show } from '../core/show.js';
import type { Blueprint } from './blueprint.js';
import { readDefinition } from './create-pipeline.js';
import { Engine, type Layout } from './engine.js';
import type { Entry } from './entry.js';
import { cycle, Inheritance, unknownPipeline } from './inheritance.js';
import { type Findings, review } from './review.js';
import type { Step } from './stage.js';
import { STANDARD_ORDER, type StrategyKind } from './strategy-types.js';

/** An entry with nothing wrong, ready to be put to work. */
export interface Planned {
  readonly entry: Entry;
  readonly engine: Engine;
  readonly blueprint: Blueprint;
  readonly recipe: Blueprint | undefined;
  readonly layout: Layout;
  readonly steps: readonly Step[];
}

interface Current {
  engineOf(name: string): Engine;
  plannedOf(name: string): Planned | undefined;
}

/** Works out what a set of entries would become, and all that is wrong with it. Changes nothing. */
export class Plan implements Findings {
  readonly problems: ConfigProblem[] = [];
  readonly warnings: ConfigProblem[] = [];
  readonly entries = new Map<string, Entry>();
  private readonly results = new Map<Entry, Planned | undefined>();
  private readonly inheritance = new Inheritance(this.entries, this.problems);
  private readonly trail: Entry[] = [];

  constructor(
    entries: readonly Entry[],
    private readonly current: Current,
  ) {
    for (const entry of entries) {
      const { name, path } = entry;
      if (this.entries.has(name)) this.fail(path, 'is defined twice; rename one, or remove it');
      else this.entries.set(name, entry);
      if (name === '' || isDurationText(name)) {
        this.fail(path, `the name ${show(name)} is empty or reads as a duration; choose another`);
      }
    }
    for (const entry of this.entries.values()) this.resolve(entry);
  }

  /** Each after those that it depends on. */
  get sound(): Planned[] {
    return [...this.results.values()].filter((planned) => planned !== undefined);
  }

  /** Looks a pipeline up on behalf of `path`, where its absence is reported. */
  require(name: string, path: string): Planned | undefined {
    const entry = this.entries.get(name);
    if (!entry || entry.hidden)
      return this.fail(path, unknownPipeline(name, this.entries.values()));
    return this.trail.includes(entry)
      ? this.fail(path, cycle(this.trail, entry))
      : this.resolve(entry);
  }

  private resolve(entry: Entry): Planned | undefined {
    if (!this.results.has(entry)) {
      this.trail.push(entry);
      this.results.set(entry, this.plan(entry));
      this.trail.pop();
    }
    return this.results.get(entry);
  }

  private plan(entry: Entry): Planned | undefined {
    const engine = this.current.engineOf(entry.name);
    const blueprint = this.read(entry);
    const recipe = this.readRecipe(entry);
    const found = [...this.link(entry, engine, blueprint), ...this.linksIn(recipe, engine)];
    const links = found.filter((link) => link !== undefined);
    if (!blueprint || (entry.recipe && !recipe) || links.length < found.length) return undefined;

    const steps = this.withoutOuterKinds(
      entry,
      links.flatMap((link) => this.stepsOf(link)),
    );
    const { problems, warnings } = review(engine, steps, entry.path);
    problems.push(...(entry.verify?.(steps) ?? []));
    this.problems.push(...problems);
    this.warnings.push(...warnings);
    if (problems.length > 0) return undefined;

    // A method that only borrows from one pipeline is, to an observer, a use of that pipeline.
    const lenders = new Set([entry.base ?? [], ...(entry.borrowed?.values() ?? [])].flat());
    const label =
      entry.definition === undefined && lenders.size === 1 ? [...lenders][0] : undefined;
    const { partitionBy, maxPartitions } = recipe ?? blueprint;
    const layout = {
      label,
      links: entry.within?.length ? steps : links,
      partitionBy,
      maxPartitions,
    };
    return { entry, engine, blueprint, recipe, layout, steps };
  }

  private read(entry: Entry): Blueprint | undefined {
    const known = this.problems.length;
    const borrowsAll = entry.definition === undefined && entry.hidden;
    const definition = borrowsAll ? {} : this.inheritance.definitionOf(entry);
    const previous = this.current.plannedOf(entry.name)?.blueprint;
    const found: ConfigProblem[] = [];
    const blueprint = readDefinition(definition, entry.path, found, previous);

    // What it merely inherits is reported once, where it was written.
    const parent = this.inheritance.parentOf(entry);
    if (parent && found.length > 0 && !this.trail.includes(parent)) this.resolve(parent);
    const isInherited = ({ path, message }: ConfigProblem): boolean =>
      this.ancestorsOf(entry).some((ancestor) =>
        this.problems.some(
          (other) =>
            other.message === message &&
            other.path === ancestor.path + path.slice(entry.path.length),
        ),
      );
    this.problems.push(...found.filter((problem) => !isInherited(problem)));
    return this.problems.length === known ? blueprint : undefined;
  }

  private readRecipe({ name, path, recipe }: Entry): Blueprint | undefined {
    if (recipe === undefined) return undefined;
    return readDefinition(recipe, path, this.problems, this.current.plannedOf(name)?.recipe);
  }

  private ancestorsOf(entry: Entry): Entry[] {
    const line = [entry];
    for (const member of line) {
      const parent = this.inheritance.parentOf(member);
      if (parent && !line.includes(parent)) line.push(parent);
    }
    return line.slice(1);
  }

  /** Gives `undefined` in place of each link that cannot be made. */
  private linksIn(blueprint: Blueprint | undefined, owner: Engine): (Step | Engine | undefined)[] {
    return (blueprint?.parts ?? []).map((part) => {
      if ('strategy' in part) return { ...part, owner };
      return typeof part.include === 'string'
        ? this.require(part.include, part.path)?.engine
        : part.include;
    });
  }

  private link(entry: Entry, owner: Engine, blueprint?: Blueprint): (Step | Engine | undefined)[] {
    const own = this.linksIn(blueprint, owner);
    if (entry.base === undefined && !entry.borrowed?.size) return own;

    const base = entry.base === undefined ? undefined : this.require(entry.base, entry.path);
    const isRecipe = typeof base?.blueprint.source === 'function';
    const singles = STANDARD_ORDER.flatMap((kind): (Step | undefined)[] => {
      const mine = own.filter(
        (link): link is Step => link !== undefined && 'id' in link && link.id === kind,
      );
      const lender = entry.borrowed?.get(kind);
      if (lender !== undefined) return [this.borrow(entry, kind, lender, mine.length > 0)];
      if (mine.length > 0 || isRecipe) return mine;
      return base?.steps.filter(({ strategy }) => strategy.kind === kind) ?? [];
    });
    return entry.base !== undefined && (isRecipe || !base) ? [...singles, base?.engine] : singles;
  }

  private borrow(
    entry: Entry,
    kind: StrategyKind,
    lender: string,
    hasOwn: boolean,
  ): Step | undefined {
    const path = `${entry.path}.${kind}`;
    if (hasOwn) return this.fail(path, `comes from pipeline ${show(lender)}; change it there`);
    const steps = this.require(lender, path)?.steps;
    if (!steps) return undefined;
    const matches = steps.filter(({ strategy }) => strategy.kind === kind);
    if (matches.length === 1) return matches[0];
    const count = matches.length === 0 ? `no ${kind}` : `${matches.length} of kind ${kind}`;
    const has = steps.map(({ strategy }) => strategy.kind).join(', ') || 'no strategies';
    return this.fail(
      path,
      `pipeline ${show(lender)} has ${count}; it has ${has}. Name one with exactly one, or use @Resilient`,
    );
  }

  private stepsOf(link: Step | Engine): readonly Step[] {
    if (!(link instanceof Engine)) return [link];
    const entry = link.name === undefined ? undefined : this.entries.get(link.name);
    const planned = entry && this.results.get(entry);
    return planned?.engine === link ? planned.steps : link.stages;
  }

  private withoutOuterKinds({ within = [] }: Entry, steps: Step[]): Step[] {
    const outer = within.flatMap((name) => {
      const entry = this.entries.get(name);
      return (entry && this.resolve(entry)?.steps) ?? [];
    });
    return steps.filter(
      (step) => !outer.some(({ strategy }) => strategy.kind === step.strategy.kind),
    );
  }

  private fail(path: string, message: string): undefined {
    this.problems.push({ path, message });
    return undefined;
  }
}
