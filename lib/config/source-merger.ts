import type { ConfigProblem } from '../core/errors.js';
import { factsAbout, withFacts } from '../core/schema/problem-facts.js';
import { show } from '../core/util/show.js';
import { closest } from '../core/util/suggest.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { parentName, unknownPipeline } from '../pipeline/resolve/inheritance.js';
import { blame } from './blame.js';
import type { ConfigSource, Patch } from './source.js';

/** The sources that override the definitions in code, lowest priority first. */
export interface ConfigSources {
  readonly file: ConfigSource | undefined;
  readonly envVars: ConfigSource | undefined;
  /** From `ResilienceControl`, by exact name. Ignored while their pipeline does not exist. */
  readonly updates: ReadonlyMap<string, unknown>;
  readonly chaos: ReadonlyMap<string, unknown>;
}

/** `Class.method` or `Module.Class.method`: only a decorator defines such a pipeline. */
const METHOD_NAME = /^([A-Z]\w*\.){1,2}[a-z_$][\w$]*$/;

/** Drops case and punctuation from a name: env vars cannot hold `-` or `.`, and files vary. */
export const fold = (name: string): string => name.replace(/[^\p{L}\p{N}]/gu, '').toLowerCase();

/**
 * Gives each declared pipeline its patches, and adds the pipelines that only the file defines.
 * A builder function can be patched only with `chaos`, which overrides its own or goes innermost.
 */
export class SourceMerger {
  readonly pipelines: DeclaredPipeline[];
  readonly problems: ConfigProblem[] = [];
  /** Patches that match no pipeline. During start-up, their pipeline may still be registered. */
  readonly unmatched: ConfigProblem[] = [];
  readonly warnings: ConfigProblem[] = [];
  private readonly byName = new Map<string, DeclaredPipeline>();
  private readonly byFolded = new Map<string, DeclaredPipeline[]>();
  private readonly patches = new Map<DeclaredPipeline, Patch[]>();

  constructor(
    private readonly inCode: readonly DeclaredPipeline[],
    private readonly sources: ConfigSources,
  ) {
    const { file, envVars } = sources;
    const pipelines = [...inCode];
    for (const declared of pipelines) this.index(declared);
    if (file) this.add(file, (name) => this.define(name, pipelines));
    if (envVars) this.add(envVars);

    this.pipelines = pipelines.map((declared) => {
      const patches = this.patchesOf(declared);
      return patches.length > 0 ? { ...declared, patches } : declared;
    });
  }

  /**
   * Adds the file and line, or the variable, that the problem comes from. That is where its option
   * is set, here or in a pipeline that this one extends, or else where one of its causes is.
   */
  readonly locate = (problem: ConfigProblem): ConfigProblem => {
    if (problem.source || this.patches.size === 0) return problem;
    const facts = factsAbout(problem);
    const source =
      this.sourceOf(problem.path) ??
      facts.causes
        ?.values()
        .map((path) => this.sourceOf(path))
        .find(Boolean);
    return source ? withFacts({ ...problem, source }, facts) : problem;
  };

  private sourceOf(fullPath: string): string | undefined {
    for (const declared of this.byName.values()) {
      const root = [declared.path, `pipelines.${declared.name}`].find((it) =>
        `${fullPath}.`.startsWith(`${it}.`),
      );
      const source = root && this.sourceIn(declared, fullPath.slice(root.length + 1));
      if (source) return source;
    }
    return undefined;
  }

  private sourceIn(declared: DeclaredPipeline, path: string): string | undefined {
    // Blame a patch for a whole pipeline only if it defined the pipeline, or patched a builder.
    if (path === '') {
      const isPatchAtFault = typeof declared.definition === 'function' || declared.isFromFile;
      return isPatchAtFault ? this.patches.get(declared)?.[0]?.locate('').source : undefined;
    }
    const layers = this.lineOf(declared).flatMap((member) => {
      const located = [undefined, ...(this.patches.get(member) ?? [])];
      const all = [member.definition, ...this.patchesOf(member)];
      return all.map((options, index) => ({ options, patch: located[index] }));
    });
    const sources = layers.map(({ options }) => options);
    return layers[blame(sources, path)]?.patch?.locate(path).source;
  }

  /** The pipeline, after those that it extends. */
  private lineOf(declared: DeclaredPipeline): DeclaredPipeline[] {
    const line = new Set([declared]);
    for (const member of line) {
      const name = parentName({ ...member, patches: this.patchesOf(member) });
      const parent = name === undefined ? undefined : this.byName.get(name);
      if (parent) line.add(parent);
    }
    return [...line].reverse();
  }

  private patchesOf(declared: DeclaredPipeline): unknown[] {
    const { updates, chaos } = this.sources;
    return [
      ...(this.patches.get(declared) ?? []).map(({ options }) => options),
      updates.get(declared.name),
      chaos.has(declared.name) ? { chaos: chaos.get(declared.name) } : undefined,
    ].filter((patch) => patch !== undefined);
  }

  private add(
    { patches, problems, warnings = [] }: ConfigSource,
    define?: (name: string) => DeclaredPipeline | undefined,
  ): void {
    this.problems.push(...problems);
    this.warnings.push(...warnings);
    const spellings = new Map<DeclaredPipeline, string>();
    for (const patch of patches) {
      const { name } = patch;
      const [source, path] = [patch.locate('').source, `pipelines.${name}`];
      const note = (list: ConfigProblem[], message: string): void =>
        void list.push({ source, path, message });

      const exact = this.byName.get(name);
      const matches = exact ? [exact] : (this.byFolded.get(fold(name)) ?? []);
      const declared = matches[0] ?? define?.(name);
      if (!declared) {
        this.unmatched.push({ ...unknownPipeline(path, name, this.byName.values()), source });
      } else if (matches.length > 1) {
        note(
          this.problems,
          `could mean ${matches.map((it) => show(it.name)).join(' or ')}; rename one of them`,
        );
      } else if (spellings.has(declared)) {
        note(this.problems, `is also written as ${show(spellings.get(declared))}; keep one`);
      } else if (declared.hidden) {
        note(
          this.problems,
          'This method has no inline options to change. Change the pipeline that its decorators name instead.',
        );
      } else {
        const meant = matches.length === 0 && this.mistypedAs(name);
        if (meant) note(this.warnings, `defines a new pipeline; did you mean ${meant}?`);
        spellings.set(declared, name);
        if (Object.keys(patch.options).length === 0 && matches.length > 0) continue;
        this.patches.set(declared, [...(this.patches.get(declared) ?? []), patch]);
      }
    }
  }

  private define(name: string, pipelines: DeclaredPipeline[]): DeclaredPipeline | undefined {
    if (METHOD_NAME.test(name)) return undefined;
    const declared = { name, path: `pipelines.${name}`, definition: {}, isFromFile: true };
    pipelines.push(declared);
    this.index(declared);
    return declared;
  }

  /** Finds `payments` for `payment`, but not for `payments-eu`. */
  private mistypedAs(name: string): string | undefined {
    const names = this.inCode.map((declared) => declared.name);
    return closest(
      name,
      names.filter(({ length }) => Math.abs(length - name.length) <= 1),
    );
  }

  private index(declared: DeclaredPipeline): void {
    const folded = fold(declared.name);
    if (!this.byName.has(declared.name)) this.byName.set(declared.name, declared);
    this.byFolded.set(folded, [...(this.byFolded.get(folded) ?? []), declared]);
  }
}
