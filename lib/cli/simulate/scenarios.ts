import { readFile } from 'node:fs/promises';
import { parse } from 'node:path';
import { decode } from '../../config/decode.js';
import { normalise } from '../../config/normalise.js';
import { parseJson } from '../../config/parse-json.js';
import { parseYaml } from '../../config/parse-yaml.js';
import { find, type Node, toValue, Unreadable } from '../../config/tree.js';
import { type ConfigProblem, ResilienceConfigError } from '../../core/errors.js';
import { check } from '../../core/schema/check.js';
import { show } from '../../core/util/show.js';
import { suggest } from '../../core/util/suggest.js';
import { isPlainObject } from '../../core/util/values.js';
import { scenarioSchema, type ScenarioSettings } from '../../simulate/scenario.js';
import { type ScenarioName, scenarios } from '../../simulate/scenarios.js';
import { readScenario } from '../../simulate/simulate.js';
import { UsageError } from '../arguments.js';
import { messageOf } from '../text.js';

/** The flags that override a scenario, and the field that each sets. */
const FIELDS = {
  rate: 'rate',
  latency: 'latency',
  'failure-rate': 'failureRate',
  replicas: 'replicas',
} as const;

type Flags = { readonly [Flag in keyof typeof FIELDS]?: string | undefined } & {
  readonly scenario?: readonly string[] | undefined;
};

export async function chooseScenarios(flags: Flags): Promise<ScenarioSettings[]> {
  const overrides = overridesIn(flags);
  const chosen: ScenarioSettings[] = [];
  for (const given of new Set(flags.scenario ?? Object.keys(scenarios))) {
    const isFile = /\.(jsonc?|ya?ml)$/i.test(given);
    const scenario = readScenario({
      ...(isFile ? await fromFile(given) : builtIn(given)),
      ...overrides,
    });
    if (chosen.some(({ name }) => name === scenario.name)) {
      throw new UsageError(`two scenarios are named ${show(scenario.name)}; give one another name`);
    }
    chosen.push(scenario);
  }
  return chosen;
}

function overridesIn(flags: Flags): object {
  const overrides = {};
  for (const [flag, field] of Object.entries(FIELDS)) {
    const text = flags[flag as keyof typeof FIELDS];
    if (text === undefined) continue;
    const problems: ConfigProblem[] = [];
    Object.assign(overrides, normalise(scenarioSchema, { [field]: text }, '', problems));
    check(scenarioSchema, { ...scenarios.steady, ...overrides }, '', problems);
    if (problems[0]) throw new UsageError(`--${flag}: ${problems[0].message}`);
  }
  return overrides;
}

function builtIn(name: string): object {
  const names = Object.keys(scenarios);
  if (names.includes(name)) return scenarios[name as ScenarioName];
  throw new UsageError(
    `unknown scenario ${show(name)}; ${suggest(name, names)} (a file's name ends in .json or .yaml)`,
  );
}

/** Reads it as a configuration file is read: in the same forms, and with the line of each mistake. */
async function fromFile(file: string): Promise<object> {
  const root = await parseFile(file);
  const problems: ConfigProblem[] = [];
  const written = root && normalise(scenarioSchema, toValue(root), '', problems);
  if (!root || !isPlainObject(written)) {
    throw new Error(`${file}: expected a scenario, which is an object with phases`);
  }
  const scenario = { name: parse(file).name, ...written };
  if (problems.length === 0 && check(scenarioSchema, scenario, '', problems)) return scenario;
  throw new ResilienceConfigError(
    problems.map((it) => ({ ...it, source: `${file}:${find(root, it.path).line}` })),
  );
}

async function parseFile(file: string): Promise<Node | undefined> {
  try {
    const text = decode(await readFile(file));
    return await (/\.jsonc?$/i.test(file) ? parseJson(text) : parseYaml(text));
  } catch (error) {
    const { line, path, message } =
      error instanceof Unreadable ? error : new Unreadable(`cannot be read: ${messageOf(error)}`);
    throw new ResilienceConfigError([{ source: line ? `${file}:${line}` : file, path, message }]);
  }
}
