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
      'not checked, because no provider uses this class as its token or as useClass. If a factory provider creates the instance, start-up will check it.',
    ),
    ...about(
      namesOf(({ declared }) => declared.isFromFile && mayBeInCode(declared.name)),
      'not found in the modules that were loaded, so only the settings in the file and environment variables were used.',
    ),
    ...about(
      incomplete,
      'left out, because the rest of the definition is in code that was not loaded. The values given were checked.',
    ),
    ...about(
      knowsStore ? [] : namesOf(({ strategies }) => strategies.some((it) => it.traits.sharedBy)),
      "shared state needs a store in the module's options. This command assumes that you have set one.",
    ),
  ];
}

function unseenIn({ app, moduleFiles, file }: Inputs): string[] {
  if (moduleFiles.length === 0) {
    return [
      'Your code was not read, so only the settings in the file and environment variables were used. To include your code, pass its root module with --module FILE.',
    ];
  }
  if (!app)
    return ['Decorators, HTTP clients and features were not seen, as no Nest module was given.'];
  const noFile =
    'No configuration file was read. If a factory gives a configFile, name it as the first argument.';
  const unknowns = [...new Set(app.unknowns.map(({ what }) => what))].map(
    (what) =>
      `The options of ${what} are unknown, because this command does not run factories. To include those pipelines, export them from a file and pass it with another --module FILE.`,
  );
  return app.options || file !== undefined ? unknowns : [...unknowns, noFile];
}
