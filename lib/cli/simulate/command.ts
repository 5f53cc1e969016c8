import { access, constants, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { inLineOrder } from '../../config/validate.js';
import { describeProblem, ResilienceConfigError } from '../../core/errors.js';
import { show } from '../../core/util/show.js';
import { suggest } from '../../core/util/suggest.js';
import { renderReport } from '../../simulate/report/index.js';
import { simulateAll } from '../../simulate/simulate.js';
import { COMMON_FLAGS, readArguments, UsageError } from '../arguments.js';
import { type Examination, examine } from '../examine.js';
import { readInputs } from '../inputs.js';
import type { Terminal } from '../terminal.js';
import { counted, labelled, lines, messageOf } from '../text.js';
import { assumptionsOf } from './assumptions.js';
import { Progress } from './progress.js';
import { chooseScenarios } from './scenarios.js';
import { renderTables } from './tables.js';

const FLAGS = {
  ...COMMON_FLAGS,
  pipeline: { type: 'string', multiple: true },
  scenario: { type: 'string', multiple: true },
  rate: { type: 'string' },
  latency: { type: 'string' },
  'failure-rate': { type: 'string' },
  replicas: { type: 'string' },
  seed: { type: 'string' },
  json: { type: 'boolean' },
  html: { type: 'string' },
} as const;

const BASELINE = { name: '(no protection)', path: 'pipelines.(no protection)', definition: {} };

/** Progress and warnings always go to stderr, so that `--json` prints nothing else on stdout. */
export async function simulateCommand(args: string[], terminal: Terminal): Promise<number> {
  const { file, flags } = readArguments(args, FLAGS);
  const { html, seed = 1 } = flags;
  const scenarios = await chooseScenarios(flags);
  if (html !== undefined) await checkDestination(html);
  const inputs = await readInputs(file, flags.module, terminal);
  const examination = examine(inputs);
  const { problems, warnings, pipelines } = examination;
  if (problems.length > 0) throw new ResilienceConfigError(inLineOrder(problems));
  terminal.err(lines(labelled('warning', inLineOrder(warnings).map(describeProblem))));

  const names = [BASELINE.name, ...choosePipelines(examination, flags.pipeline)];
  const declared = [BASELINE, ...pipelines.map((it) => it.declared)];
  const title = `Simulating ${counted(names.length * scenarios.length, 'run')}`;
  const progress = new Progress(terminal, title);
  const { runs, notes } = await simulateAll(
    declared,
    names,
    scenarios,
    seed,
    progress.update,
  ).finally(() => progress.end());

  const chosen = pipelines.filter((it) => names.includes(it.declared.name));
  const assumptions = assumptionsOf(inputs, chosen, seed);
  const simulation = { runs, notes: [...examination.notes, ...notes], assumptions };
  terminal.out(
    flags.json ? `${JSON.stringify(simulation)}\n` : renderTables(simulation, scenarios),
  );
  if (html !== undefined) {
    await writeFile(html, renderReport(simulation, scenarios)).catch(cannotWrite(html));
    terminal.err(lines([`Wrote ${html}`]));
  }
  return 0;
}

function choosePipelines({ pipelines, incomplete }: Examination, given?: string[]): string[] {
  const known = pipelines.map(({ declared }) => declared.name);
  // A method that only names a pipeline would repeat that one's figures.
  const withSettings = pipelines.flatMap(({ declared }) => (declared.hidden ? [] : declared.name));
  const names = [...new Set(given ?? withSettings)];
  const unknown = names.length === 0 ? incomplete[0] : names.find((it) => !known.includes(it));
  if (unknown === undefined) {
    if (names.length > 0) return names;
    throw new Error('there is no pipeline to simulate; load those in code with --module FILE');
  }
  if (incomplete.includes(unknown)) {
    throw new Error(
      `pipeline ${show(unknown)} cannot be simulated, because only part of its definition was loaded. Export the definition under that name, and load it with --module FILE`,
    );
  }
  throw new UsageError(
    `unknown pipeline ${show(unknown)}; ${suggest(unknown, known)} (load those in code with --module FILE)`,
  );
}

/** Refuses before the simulation, which may take a while, rather than after it. */
async function checkDestination(file: string): Promise<void> {
  // `--html resilience.yaml` is an easy slip, and would overwrite the configuration.
  if (/\.(ya?ml|jsonc?|[cm]?[jt]s)$/i.test(file)) {
    throw new UsageError(
      `--html: expected the page to write, such as report.html, found ${show(file)}`,
    );
  }
  await access(dirname(resolve(file)), constants.W_OK).catch(cannotWrite(file));
}

const cannotWrite =
  (file: string) =>
  (error: unknown): never => {
    throw new Error(`${file}: cannot be written: ${messageOf(error)}`, { cause: error });
  };
