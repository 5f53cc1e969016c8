import type { ConfigProblem } from '../../core/errors.js';
import { merge } from '../../core/schema/merge.js';
import { withFacts } from '../../core/schema/problem-facts.js';
import { show } from '../../core/util/show.js';
import { suggest } from '../../core/util/suggest.js';
import { isPlainObject } from '../../core/util/values.js';
import { isChaosPatch } from '../define/builder-chaos.js';
import type { DeclaredPipeline } from '../define/declared-pipeline.js';
import { definitionSchema } from '../define/definition.js';

/** The most ancestors that a pipeline may have. Folding them is recursive. */
const MAX_ANCESTORS = 1000;

/** Folds each pipeline's parent, definition and patches into one definition. */
export class Inheritance {
  private readonly merged = new Map<DeclaredPipeline, unknown>();
  private readonly trail: DeclaredPipeline[] = [];

  constructor(
    private readonly pipelines: ReadonlyMap<string, DeclaredPipeline>,
    private readonly problems: ConfigProblem[],
  ) {}

  /** The pipeline that this one extends, if that exists. */
  parentOf(declared: DeclaredPipeline): DeclaredPipeline | undefined {
    const name = parentName(declared);
    const parent = name === undefined ? undefined : this.pipelines.get(name);
    return parent?.hidden ? undefined : parent;
  }

  /** Reports each chain of `extends` that is too long. Returns the pipelines beyond the limit. */
  cutLongChains(): DeclaredPipeline[] {
    const depths = new Map<DeclaredPipeline | undefined, number>([[undefined, -1]]);
    for (const start of this.pipelines.values()) {
      const line = new Set<DeclaredPipeline>();
      let next: DeclaredPipeline | undefined = start;
      for (; next && !depths.has(next) && !line.has(next); next = this.parentOf(next))
        line.add(next);
      let depth = depths.get(next) ?? -1;
      for (const declared of [...line].reverse()) depths.set(declared, ++depth);
    }
    const beyond = [...this.pipelines.values()].filter((it) => depths.get(it)! > MAX_ANCESTORS);
    for (const declared of beyond) {
      this.merged.set(declared, {});
      if (depths.get(declared) !== MAX_ANCESTORS + 1) continue;
      const message = `makes a chain of more than ${MAX_ANCESTORS} pipelines that extend one another; extend one that is nearer to the start of the chain`;
      this.problems.push({ path: `${declared.path}.extends`, message });
    }
    return beyond;
  }

  definitionOf(declared: DeclaredPipeline): unknown {
    if (!this.merged.has(declared)) {
      this.trail.push(declared);
      this.merged.set(declared, this.fold(declared));
      this.trail.pop();
    }
    return this.merged.get(declared);
  }

  private fold(declared: DeclaredPipeline): unknown {
    const { definition, patches = [], path } = declared;
    if (typeof definition === 'function' && !patches.every(isChaosPatch)) {
      const message =
        'is a builder function, which cannot be patched, except with chaos; define it as an object';
      this.problems.push({ path, message });
    }
    if (!isPlainObject(definition)) return definition;
    return [definition, ...patches].reduce(
      (merged, patch) => merge(definitionSchema, merged, patch),
      this.inherited(declared),
    );
  }

  private inherited(declared: DeclaredPipeline): unknown {
    const name = parentName(declared);
    if (name === undefined) return undefined;
    const path = `${declared.path}.extends`;
    const fail = (message: string): undefined => void this.problems.push({ path, message });

    const parent = this.parentOf(declared);
    if (!parent)
      return void this.problems.push(unknownPipeline(path, name, this.pipelines.values()));
    if (this.trail.includes(parent)) return fail(cycle(this.trail, parent));
    const inherited = this.definitionOf(parent);
    if (isPlainObject(inherited)) return inherited;
    return fail(
      `${show(name)} is not an object definition; use a builder with addPipeline(${show(name)})`,
    );
  }
}

/** The name in its `extends`, which a patch may have changed. */
export function parentName({ definition, patches = [] }: DeclaredPipeline): string | undefined {
  const sources = [definition, ...patches].filter(isPlainObject);
  const name = sources.findLast((source) => source.extends !== undefined)?.extends;
  return typeof name === 'string' ? name : undefined;
}

export function unknownPipeline(
  path: string,
  name: string,
  known: Iterable<DeclaredPipeline>,
  advice?: string,
): ConfigProblem {
  const names = [...known].filter(({ hidden }) => !hidden).map((declared) => declared.name);
  const message = `unknown pipeline ${show(name)}; ${suggest(String(name), names)}${advice ? ` (${advice})` : ''}`;
  return withFacts({ path, message }, { missing: name });
}

export function cycle(trail: readonly DeclaredPipeline[], again: DeclaredPipeline): string {
  const names = [...trail.slice(trail.indexOf(again)), again].map(({ name }) => name);
  return `forms a cycle: ${names.join(' → ')}; remove one link`;
}
