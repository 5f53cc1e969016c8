import type { ResolvedPipeline } from '../pipeline/resolve/resolved-pipeline.js';
import type { Inputs } from './inputs.js';

/** What a command could not know, in words. */
export function notesOn(
  inputs: Inputs,
  pipelines: readonly ResolvedPipeline[],
  incomplete: readonly string[],
): string[] {
  const { app, moduleFiles, knowsStore } = inputs;
  const namesOf = (test: (pipeline: ResolvedPipeline) => unknown): string[] =>
    pipelines.filter(test).map(({ declared }) => declared.name);
  const about = (names: readonly string[], text: string): string[] =>
    names.length > 0 ? [`${names.join(', ')}: ${text}`] : [];
  const mayBeInCode = (name: string): boolean =>
    app ? app.unknowns.some((it) => (it.name ?? name) === name) : moduleFiles.length > 0;

  return [
    ...unseenIn(inputs),
    ...about(
      app?.strayMethods ?? [],
      'not checked, since no provider has its class as its token or as useClass. A factory may make one.',
    ),
    ...about(
      namesOf(({ declared }) => declared.isFromFile && mayBeInCode(declared.name)),
      'not in a loaded module, so taken to be only what the file and variables say.',
    ),
    ...about(
      incomplete,
      'left out, for want of the definition in code. The values given were checked.',
    ),
    ...about(
      knowsStore ? [] : namesOf(({ strategies }) => strategies.some((it) => it.traits.sharedBy)),
      "shared state needs a store in the module's options, which is taken to be there.",
    ),
  ];
}

function unseenIn({ app, moduleFiles, file }: Inputs): string[] {
  if (moduleFiles.length === 0) {
    return [
      'Your code was not read, so each pipeline is taken to be only what the file and variables say. To read it, give its root module with --module FILE.',
    ];
  }
  if (!app)
    return ['Decorators, HTTP clients and features were not seen, as no Nest module was given.'];
  const noFile =
    'No configuration file was read. If a factory gives a configFile, name it as the first argument.';
  const unknowns = [...new Set(app.unknowns.map(({ what }) => what))].map(
    (what) =>
      `The options of ${what} are unknown, since no factory is run. To supply its pipelines, export them from a further --module FILE.`,
  );
  return app.options || file !== undefined ? unknowns : [...unknowns, noFile];
}
