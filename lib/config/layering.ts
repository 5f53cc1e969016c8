import type { ConfigProblem } from '../core/errors.js';
import { show } from '../core/show.js';
import { closest } from '../core/suggest.js';
import type { Entry } from '../pipeline/entry.js';
import { unknownPipeline } from '../pipeline/inheritance.js';
import { blame } from './blame.js';
import type { Layer, Patch } from './layer.js';

/** All that is laid over the definitions in code, lowest first. */
export interface Layers {
  readonly file: Layer | undefined;
  readonly environment: Layer | undefined;
  /** From `ResilienceControl`, by exact name. They wait while their pipeline does not exist. */
  readonly updates: ReadonlyMap<string, unknown>;
  readonly chaos: ReadonlyMap<string, unknown>;
}

/** `Class.method` or `Module.Class.method`: only a decorator defines such a pipeline. */
const METHOD_NAME = /^([A-Z]\w*\.){1,2}[a-z_$][\w$]*$/;

/** Variables cannot hold a hyphen or a dot, and files come in any case. */
export const fold = (name: string): string => name.replace(/[^\p{L}\p{N}]/gu, '').toLowerCase();

/** Gives each entry its patches, and adds the pipelines that only the file defines. */
export class Layering {
  readonly entries: Entry[];
  readonly problems: ConfigProblem[] = [];
  /** Patches for no pipeline. While the application starts, theirs may be yet to come. */
  readonly unmatched: ConfigProblem[] = [];
  readonly warnings: ConfigProblem[] = [];
  private readonly byName = new Map<string, Entry>();
  private readonly byFolded = new Map<string, Entry[]>();
  private readonly patches = new Map<Entry, Patch[]>();

  constructor(
    private readonly inCode: readonly Entry[],
    private readonly layers: Layers,
  ) {
    const { file, environment } = layers;
    const entries = [...inCode];
    for (const entry of entries) this.index(entry);
    if (file) this.lay(file, (name) => this.define(name, entries));
    if (environment) this.lay(environment);

    this.entries = entries.map((entry) => {
      const patches = this.patchesOf(entry);
      return patches.length > 0 ? { ...entry, patches } : entry;
    });
  }

  /** Adds the file and line, or the variable, that the problem comes from, if it comes from either. */
  readonly locate = (problem: ConfigProblem): ConfigProblem => {
    if (problem.source) return problem;
    for (const [entry, patches] of this.patches) {
      if (!`${problem.path}.`.startsWith(`${entry.path}.`)) continue;
      const path = problem.path.slice(entry.path.length + 1);
      const layers = [entry.definition, ...this.patchesOf(entry)];
      // Of a pipeline as a whole, a patch answers only for defining it, or for patching a builder.
      const isPatchAtFault = typeof entry.definition === 'function' || !this.inCode.includes(entry);
      const patch = path === '' ? isPatchAtFault && patches[0] : patches[blame(layers, path) - 1];
      if (patch) return { ...problem, source: patch.locate(path).source };
    }
    return problem;
  };

  private patchesOf(entry: Entry): unknown[] {
    const { updates, chaos } = this.layers;
    return [
      ...(this.patches.get(entry) ?? []).map(({ options }) => options),
      updates.get(entry.name),
      chaos.has(entry.name) ? { chaos: chaos.get(entry.name) } : undefined,
    ].filter((patch) => patch !== undefined);
  }

  private lay(layer: Layer, define?: (name: string) => Entry | undefined): void {
    this.problems.push(...layer.problems);
    const spellings = new Map<Entry, string>();
    for (const patch of layer.patches) {
      const { name } = patch;
      const note = (list: ConfigProblem[], message: string): void =>
        void list.push({ source: patch.locate('').source, path: `pipelines.${name}`, message });

      const exact = this.byName.get(name);
      const matches = exact ? [exact] : (this.byFolded.get(fold(name)) ?? []);
      const entry = matches[0] ?? define?.(name);
      if (!entry) {
        note(this.unmatched, unknownPipeline(name, this.byName.values()));
      } else if (matches.length > 1) {
        note(
          this.problems,
          `could mean ${matches.map((it) => show(it.name)).join(' or ')}; rename one of them`,
        );
      } else if (spellings.has(entry)) {
        note(this.problems, `is also written as ${show(spellings.get(entry))}; keep one`);
      } else if (entry.hidden) {
        note(this.problems, 'has no inline options; tune the pipeline that its decorators name');
      } else {
        const meant = matches.length === 0 && this.mistypedAs(name);
        if (meant) note(this.warnings, `defines a new pipeline; did you mean ${meant}?`);
        spellings.set(entry, name);
        if (Object.keys(patch.options).length === 0 && matches.length > 0) continue;
        this.patches.set(entry, [...(this.patches.get(entry) ?? []), patch]);
      }
    }
  }

  private define(name: string, entries: Entry[]): Entry | undefined {
    if (METHOD_NAME.test(name)) return undefined;
    const entry = { name, path: `pipelines.${name}`, definition: {} };
    entries.push(entry);
    this.index(entry);
    return entry;
  }

  /** Finds `payments` for `payment`, but not for `payments-eu`. */
  private mistypedAs(name: string): string | undefined {
    const names = this.inCode.map((entry) => entry.name);
    return closest(
      name,
      names.filter(({ length }) => Math.abs(length - name.length) <= 1),
    );
  }

  private index(entry: Entry): void {
    const folded = fold(entry.name);
    if (!this.byName.has(entry.name)) this.byName.set(entry.name, entry);
    this.byFolded.set(folded, [...(this.byFolded.get(folded) ?? []), entry]);
  }
}
