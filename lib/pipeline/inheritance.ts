import type { ConfigProblem } from '../core/errors.js';
import { merge } from '../core/schema/merge.js';
import { show } from '../core/show.js';
import { suggest } from '../core/suggest.js';
import { isPlainObject } from '../core/values.js';
import { definitionSchema } from './definition.js';
import type { Entry } from './entry.js';

/** Folds each entry's parent, definition and patches into one definition. */
export class Inheritance {
  private readonly merged = new Map<Entry, unknown>();
  private readonly trail: Entry[] = [];

  constructor(
    private readonly entries: ReadonlyMap<string, Entry>,
    private readonly problems: ConfigProblem[],
  ) {}

  /** The entry that this one extends, if that exists. */
  parentOf(entry: Entry): Entry | undefined {
    const name = parentName(entry);
    const parent = name === undefined ? undefined : this.entries.get(name);
    return parent?.hidden ? undefined : parent;
  }

  definitionOf(entry: Entry): unknown {
    if (!this.merged.has(entry)) {
      this.trail.push(entry);
      this.merged.set(entry, this.fold(entry));
      this.trail.pop();
    }
    return this.merged.get(entry);
  }

  private fold(entry: Entry): unknown {
    const { definition, patches = [], path } = entry;
    if (typeof definition === 'function' && patches.length > 0) {
      const message = 'is a builder function, which cannot be patched; define it as an object';
      this.problems.push({ path, message });
    }
    if (!isPlainObject(definition)) return definition;
    return [definition, ...patches].reduce(
      (merged, layer) => merge(definitionSchema, merged, layer),
      this.inherited(entry),
    );
  }

  private inherited(entry: Entry): unknown {
    const name = parentName(entry);
    if (name === undefined) return undefined;
    const fail = (message: string): undefined =>
      void this.problems.push({ path: `${entry.path}.extends`, message });

    const parent = this.parentOf(entry);
    if (!parent) return fail(unknownPipeline(name, this.entries.values()));
    if (this.trail.includes(parent)) return fail(cycle(this.trail, parent));
    const inherited = this.definitionOf(parent);
    if (isPlainObject(inherited)) return inherited;
    return fail(
      `${show(name)} is not an object definition; use a builder with addPipeline(${show(name)})`,
    );
  }
}

function parentName({ definition, patches = [] }: Entry): string | undefined {
  const layers = [definition, ...patches].filter(isPlainObject);
  const name = layers.findLast((layer) => layer.extends !== undefined)?.extends;
  return typeof name === 'string' ? name : undefined;
}

export function unknownPipeline(name: string, entries: Iterable<Entry>): string {
  const names = [...entries].filter(({ hidden }) => !hidden).map((entry) => entry.name);
  return `unknown pipeline ${show(name)}; ${suggest(String(name), names)}`;
}

export function cycle(trail: readonly Entry[], again: Entry): string {
  const names = [...trail.slice(trail.indexOf(again)), again].map(({ name }) => name);
  return `forms a cycle: ${names.join(' → ')}; remove one link`;
}
