import { fold, SourceMerger } from '../config/source-merger.js';
import type { ConfigProblem } from '../core/errors.js';
import { merge } from '../core/schema/merge.js';
import { isPlainObject } from '../core/util/values.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { definitionSchema } from '../pipeline/define/definition.js';
import { endlessQueues } from '../pipeline/resolve/endless-queues.js';
import type { ResolvedPipeline } from '../pipeline/resolve/resolved-pipeline.js';
import type { Findings } from '../pipeline/resolve/review.js';
import { newRegistry } from '../simulate/replicas.js';
import type { Inputs } from './inputs.js';

/** What start-up would say, as far as that can be told without the application. */
export interface Examination extends Findings {
  /** The pipelines that are complete and valid, in the order in which they were written. */
  readonly pipelines: readonly ResolvedPipeline[];
  /** The names of those that are only patched here, and cannot run without the rest. */
  readonly incomplete: readonly string[];
  /** What could not be known, in words. */
  readonly notes: readonly string[];
}

/**
 * Without a module, each pipeline is taken to be only what the file says, and what code could
 * supply (a required option, the pipeline in `extends`) is a warning in place of an error. A `store`
 * is taken to be there.
 */
export function examine(inputs: Inputs): Examination {
  const { inCode, sources, seesCode } = inputs;
  const known = new SourceMerger(inCode, sources);
  // A patch without a pipeline gets an empty one, so that its values are still checked.
  const unseen = standInsFor(known.unmatched);
  const merger = new SourceMerger([...inCode, ...unseen], sources);
  const resolver = newRegistry().resolve(merger.pipelines);

  const mayBeMendedInCode = (problem: ConfigProblem): boolean => {
    const owner = merger.pipelines.findLast(({ path }) => isUnder(problem, path));
    const isUnseen = !seesCode || unseen.some(({ name }) => name === owner?.name);
    return isUnseen && owner !== undefined && isOmission(problem, owner);
  };
  const omissions = resolver.problems.filter(mayBeMendedInCode);
  const mistakes = resolver.problems.filter((problem) => !omissions.includes(problem));
  const pipelines = selfContained(known.pipelines);
  const incomplete = merger.pipelines
    .map(({ name }) => name)
    .filter((name) => !pipelines.some(({ declared }) => declared.name === name));
  // A file can leave only a method's name unmatched, which is in order. A variable may be misspelt.
  const strayVariables = known.unmatched.filter(
    (problem) => !sources.file?.patches.some(({ name }) => fold(name) === fold(nameIn(problem))),
  );

  return {
    pipelines,
    incomplete,
    problems: [...merger.problems, ...mistakes.map(merger.locate)],
    warnings: [
      ...known.warnings,
      ...[...omissions.map(merger.locate), ...strayVariables].map(unlessInCode),
      ...resolver.warnings.map(merger.locate),
      ...(inputs.hasReentry ? [] : endlessQueues(pipelines).map(merger.locate)),
    ],
    notes: notesOn(inputs, pipelines, incomplete),
  };
}

const nameIn = ({ path }: ConfigProblem): string => path.slice('pipelines.'.length);

const isUnder = (problem: ConfigProblem, path: string): boolean =>
  `${problem.path}.`.startsWith(`${path}.`);

function standInsFor(unmatched: readonly ConfigProblem[]): DeclaredPipeline[] {
  return unmatched
    .map((problem) => ({ name: nameIn(problem), path: problem.path, definition: {} }))
    .filter(
      ({ name }, index, all) => all.findIndex((it) => fold(it.name) === fold(name)) === index,
    );
}

/** Whether the problem is about something left out, which a definition in code could supply. */
function isOmission({ code, message }: ConfigProblem, { patches = [] }: DeclaredPipeline): boolean {
  if (code === 'UNKNOWN_PIPELINE' || /^(is required|has nothing to fall back)/.test(message)) {
    return true;
  }
  if (!message.includes('is above the totalTimeout')) return false;
  // `timeout: true` keeps the length that the code gives, and has the default only here.
  const options = patches.reduce((all, patch) => merge(definitionSchema, all, patch), {});
  const { timeout, totalTimeout } = options as Record<string, unknown>;
  return [timeout, totalTimeout].some(
    (it) => it === true || (isPlainObject(it) && it.timeout === undefined),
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

function notesOn(
  { inCode, seesCode, hasStore }: Inputs,
  pipelines: readonly ResolvedPipeline[],
  incomplete: readonly string[],
): string[] {
  const namesOf = (test: (pipeline: ResolvedPipeline) => boolean): string[] =>
    pipelines.filter(test).map(({ declared }) => declared.name);
  const about = (names: readonly string[], text: string): string[] =>
    names.length > 0 ? [`${names.join(', ')}: ${text}`] : [];
  const onlyInFile = namesOf(({ declared }) => !inCode.some(({ name }) => name === declared.name));
  const shared = namesOf(({ strategies }) => strategies.some(({ traits }) => traits.sharedBy));

  return [
    seesCode
      ? 'Decorators, HTTP clients and features outside the loaded modules were not seen.'
      : 'Your code was not read, so each pipeline is taken to be only what the file and variables say. If the code defines it too, load that with --module FILE.',
    ...about(
      seesCode ? onlyInFile : [],
      'not in a loaded module, so taken to be only what the file and variables say.',
    ),
    ...about(
      incomplete,
      'left out, for want of the definition in code. The values given were checked.',
    ),
    ...about(
      hasStore ? [] : shared,
      "shared state needs a store in the module's options, which is taken to be there.",
    ),
  ];
}
