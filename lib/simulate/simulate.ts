import * as z from 'zod';
import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import { check } from '../core/schema/check.js';
import * as field from '../core/schema/fields.js';
import type { NumberText } from '../core/schema/number-text.js';
import { section } from '../core/schema/section.js';
import { show } from '../core/util/show.js';
import { suggest } from '../core/util/suggest.js';
import { isPlainObject } from '../core/util/values.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import type { PipelineDefinition } from '../pipeline/define/definition.js';
import { newRegistry, resolveIn } from './replicas.js';
import type { Simulation, SimulationRun } from './results.js';
import { Run } from './run.js';
import { type Scenario, scenarioSchema, type ScenarioSettings } from './scenario.js';
import { type ScenarioName, scenarios } from './scenarios.js';
import { checkSize, expectedCalls } from './size.js';
import { liveParts, notesOn } from './stand-ins.js';

export interface SimulateOptions<Text extends string = never> {
  /** Definitions by name, as `ResilienceModule.forRoot` takes them. Each is run by itself. Required. */
  pipelines: Readonly<Record<string, PipelineDefinition<unknown, Text>>>;
  /** A built-in scenario's name, or your own. Required. */
  scenario: ScenarioName | Scenario;
  /** The same seed gives the same results. @default 1 */
  seed?: number | string;
}

const optionsSchema = section({
  pipelines: field.passing<Record<string, unknown>>(
    (value) => isPlainObject(value) && Object.keys(value).length > 0,
    'an object with at least one definition, by name',
  ),
  scenario: field.passing((value) => value !== undefined, "a scenario, or a built-in one's name"),
  seed: z.union([z.number('a number'), field.text]).default(1),
});

/**
 * Runs pipelines on a virtual clock against a model of a dependency, and tells how their callers fared.
 * It works under fake timers too. Its tests hold the model to arithmetic for retries, capacity,
 * Erlang B, percentiles and quotas.
 *
 * A run is too large past 2 million calls, 24 hours, 5 million attempts or 100,000 calls waiting at
 * once, or if it retries endlessly and lets no time pass. A pipeline that includes an already built
 * one is refused; include it by name.
 *
 * @throws ResilienceConfigError for a mistake in the options, and RangeError for a run that is too large.
 * @example
 * const { runs } = await simulate({ pipelines: { pay: { timeout: '1s' } }, scenario: 'overload' });
 * expect(runs[0]?.timeToRecover).toBeLessThan(5000);
 */
export async function simulate<Text extends string = never>(
  options: SimulateOptions<NumberText<Text>>,
): Promise<Simulation> {
  const problems: ConfigProblem[] = [];
  const settings = check(optionsSchema, options ?? {}, '', problems);
  if (!settings) throw new ResilienceConfigError(problems);
  const declared = Object.entries(settings.pipelines).map(([name, definition]) => ({
    name,
    path: `pipelines.${name}`,
    definition,
  }));
  const names = declared.map(({ name }) => name);
  return simulateAll(declared, names, [readScenario(settings.scenario)], settings.seed);
}

/** @throws ResilienceConfigError with every mistake in it. */
export function readScenario(given: unknown): ScenarioSettings {
  const names = Object.keys(scenarios);
  const problems: ConfigProblem[] = [];
  if (typeof given === 'string' && !names.includes(given)) {
    problems.push({
      path: 'scenario',
      message: `unknown scenario ${show(given)}; ${suggest(given, names)}`,
    });
  } else {
    const scenario = typeof given === 'string' ? scenarios[given as ScenarioName] : given;
    const settings = check(scenarioSchema, scenario || {}, 'scenario', problems);
    if (settings) return settings;
  }
  throw new ResilienceConfigError(problems);
}

/**
 * Runs each of the named pipelines through each scenario.
 * @param onProgress Told often, with a share from 0 to 1.
 */
export async function simulateAll(
  declared: readonly DeclaredPipeline[],
  names: readonly string[],
  all: readonly ScenarioSettings[],
  seed: number | string,
  onProgress?: (share: number) => void,
): Promise<Simulation> {
  const resolved = resolveIn(newRegistry(), declared);
  const chosen = resolved.filter(({ declared: { name } }) => names.includes(name));
  const problems = chosen.flatMap(liveParts);
  if (problems.length > 0) throw new ResilienceConfigError(problems);
  checkSize(all, names.length);
  const total = names.length * all.reduce((sum, scenario) => sum + expectedCalls(scenario), 0);
  let done = 0;
  const onSecond = (calls: number): void =>
    onProgress?.(Math.min(1, (done += calls) / (total || 1)));

  const runs: SimulationRun[] = [];
  for (const scenario of all) {
    for (const name of names)
      runs.push(await new Run(declared, name, scenario, seed).run(onSecond));
  }
  return { runs, notes: chosen.flatMap(notesOn) };
}
