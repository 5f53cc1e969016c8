import { fold } from '../config/source-merger.js';
import type { Validation } from '../config/validate.js';
import type { ConfigProblem } from '../core/errors.js';
import { merge } from '../core/schema/merge.js';
import { factsAbout } from '../core/schema/problem-facts.js';
import { isPlainObject } from '../core/util/values.js';
import { isTimeout } from '../pipeline/define/bare-durations.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { definitionSchema } from '../pipeline/define/definition.js';
import type { ResolvedPipeline } from '../pipeline/resolve/resolved-pipeline.js';
import type { Findings } from '../pipeline/resolve/review.js';
import { newRegistry } from '../simulate/replicas.js';
import type { Inputs } from './inputs.js';
import { notesOn } from './notes.js';

/** What start-up would say, as far as that can be told without starting. */
export interface Examination extends Findings {
  /** The pipelines that are complete and valid, in the order in which they were written. */
  readonly pipelines: readonly ResolvedPipeline[];
  /** The names of those that are only patched here, and cannot run without the rest. */
  readonly incomplete: readonly string[];
  /** What could not be known, in words. */
  readonly notes: readonly string[];
}

/**
 * Where code is unseen, each pipeline is taken to be only what is seen of it. What that code could
 * supply, such as a required option or the pipeline in `extends`, is a warning in place of an error.
 */
export function examine(inputs: Inputs): Examination {
  const { app, sources } = inputs;
  const seen = app ? inputs.validate([]).declared : [];
  // Beside a Nest module, exported definitions stand for those that only its factories know.
  const exported = inputs.exported.filter(
    ({ name }) => !seen.some((it) => it.name === name && !it.isFromFile),
  );
  const known = inputs.validate(exported);

  // A patch whose pipeline may be in unseen code gets an empty one, so that its values are still checked.
  const strays = known.unmatched.filter((problem) => mayBeUnseen(nameIn(problem), inputs));
  const standIns = standInsFor(strays);
  const whole = standIns.length > 0 ? inputs.validate([...exported, ...standIns]) : known;
  const omissions = whole.problems.filter((it) => mayBeMended(it, whole, standIns, inputs));
  // Without the application, a file's patch of a method is in order. A variable may be misspelt.
  const isInFile = (problem: ConfigProblem): boolean =>
    sources.file?.patches.some(({ name }) => fold(name) === fold(nameIn(problem))) ?? false;
  const isDoubtful = (problem: ConfigProblem): boolean =>
    app ? !app.strayMethods.some((it) => fold(it) === fold(nameIn(problem))) : !isInFile(problem);
  const doubts = [...omissions, ...strays.filter(isDoubtful)];

  const own = selfContained(known.declared);
  const pipelines = [...own, ...builtBeside(known.declared, inputs)];
  const incomplete = whole.declared
    .map(({ name }) => name)
    .filter((name) => !own.some(({ declared }) => declared.name === name));
  return {
    pipelines,
    incomplete,
    problems: [...whole.problems.filter((it) => !omissions.includes(it)), ...whole.unmatched],
    warnings: [...whole.warnings, ...doubts.map(unlessInCode)],
    notes: notesOn(inputs, own, incomplete),
  };
}

const nameIn = ({ path }: ConfigProblem): string => path.slice('pipelines.'.length);

/** Whether code that the command cannot see could define a pipeline of this name. */
function mayBeUnseen(name: string, { app }: Inputs): boolean {
  if (!app) return true;
  const isIt = (other: string): boolean => fold(other) === fold(name);
  // No factory's options define a method's pipeline, and only those have a dot in a file.
  const mayBring = (only: string | undefined): boolean => (only ? isIt(only) : !name.includes('.'));
  return app.strayMethods.some(isIt) || app.unknowns.some((it) => mayBring(it.name));
}

function standInsFor(unmatched: readonly ConfigProblem[]): DeclaredPipeline[] {
  return unmatched
    .map((problem) => ({ name: nameIn(problem), path: problem.path, definition: {} }))
    .filter(
      ({ name }, index, all) => all.findIndex((it) => fold(it.name) === fold(name)) === index,
    );
}

function mayBeMended(
  problem: ConfigProblem,
  { declared }: Validation,
  standIns: readonly DeclaredPipeline[],
  inputs: Inputs,
): boolean {
  const { app, moduleFiles } = inputs;
  const { missing, isOmission, causes = [] } = factsAbout(problem);
  const owner = declared.findLast(({ path }) => `${problem.path}.`.startsWith(`${path}.`));
  if (app && missing !== undefined) return mayBeUnseen(missing, inputs);
  if (!owner) return false;
  const isUnseen =
    standIns.some(({ name }) => name === owner.name) ||
    (app ? owner.isFromFile === true && mayBeUnseen(owner.name, inputs) : moduleFiles.length === 0);
  return (
    isUnseen && (missing !== undefined || isOmission === true || hasDefaultLength(causes, owner))
  );
}

/** `timeout: true` keeps the length that the code gives, and has the default only here. */
function hasDefaultLength(causes: readonly string[], { patches = [] }: DeclaredPipeline): boolean {
  const kinds = causes.map((path) => path.slice(path.lastIndexOf('.') + 1));
  const options = patches.reduce((all, patch) => merge(definitionSchema, all, patch), {});
  const lengths = kinds.map((kind) => (options as Record<string, unknown>)[kind]);
  return (
    kinds.every(isTimeout) &&
    lengths.some((it) => it === true || (isPlainObject(it) && it.timeout === undefined))
  );
}

function unlessInCode(problem: ConfigProblem): ConfigProblem {
  return { ...problem, message: `${problem.message} (an error, unless your code supplies it)` };
}

/** Drops the pipelines that have problems, and then those that needed them. */
function selfContained(declared: readonly DeclaredPipeline[]): ResolvedPipeline[] {
  const { resolved } = newRegistry().resolve(declared);
  const kept = declared.flatMap((it) => resolved.find((each) => each.declared === it) ?? []);
  return kept.length === declared.length ? kept : selfContained(kept.map((it) => it.declared));
}

/** A built pipeline has nothing to do with a module's pipeline of the same name. */
function builtBeside(others: readonly DeclaredPipeline[], { built }: Inputs): ResolvedPipeline[] {
  const taken = new Set(others.map(({ name }) => name));
  const named = built.map((declared) => {
    let { name } = declared;
    while (taken.has(name)) name += ' (built)';
    taken.add(name);
    return { ...declared, name };
  });
  return newRegistry().resolve(named).resolved;
}
