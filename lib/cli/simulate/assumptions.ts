import { settingRowsOf } from '../../config/setting-rows.js';
import { variablesIn } from '../../config/env-vars.js';
import type { ResolvedPipeline } from '../../pipeline/resolve/resolved-pipeline.js';
import type { Inputs } from '../inputs.js';

/** What the figures depend on beside the scenario, in enough detail to get them again. */
export function assumptionsOf(
  { file, moduleFiles, env }: Inputs,
  pipelines: readonly ResolvedPipeline[],
  seed: number | string,
): string[] {
  const variables = variablesIn(env).map((name) => `${name}=${env[name]}`);
  return [
    `The seed is ${seed}.`,
    file === undefined ? 'No configuration file was read.' : `The configuration file is ${file}.`,
    ...(moduleFiles.length > 0 ? [`The code is that of ${moduleFiles.join(', ')}.`] : []),
    variables.length > 0
      ? `These variables apply: ${variables.join(', ')}.`
      : 'No RESILIENCE__ variable applies.',
    ...pipelines.map(settingsOf),
  ];
}

function settingsOf({ declared, strategies }: ResolvedPipeline): string {
  const parts = strategies.map((strategy) => {
    const rows = settingRowsOf(strategy).map((row) => row.join(' '));
    return `${strategy.kind} (${rows.join(', ')})`;
  });
  return `${declared.name} has ${parts.join(', then ') || 'no strategies'}.`;
}
