import { brand } from '../../core/errors.js';
import { show } from '../../core/util/show.js';
import type { Exploration, ExploredRun, ExploreFaultsOptions } from './explore.options.js';
import {
  checkFaults,
  describeSchedule,
  type Fault,
  type FaultPoint,
  FAULTS,
  idOf,
  nameOf,
  type ScheduledFault,
} from './fault.js';
import type { Step, TestApplication } from './injector.js';
import { type Finding, runTrial, type Trial } from './trial.js';

type Schedule = readonly ScheduledFault[];

/** `exploreFaults` has found faults that break the scenario. `cause` is the error of its `check`. */
export class FaultFoundError extends Error {
  /** The fewest faults that do so. Pass it as `only` to replay them. */
  readonly schedule: readonly ScheduledFault[];

  /** @internal */
  constructor(trial: Trial, finding: Finding) {
    super(storyOf(trial, finding), 'cause' in finding ? { cause: finding.cause } : undefined);
    this.schedule = trial.schedule;
  }
}

brand(FaultFoundError, 'FaultFoundError');

/**
 * Runs a scenario once for each fault that each of its attempts can have, and checks it each time. It
 * rejects with a `FaultFoundError` for the fewest faults that break it.
 *
 * @remarks
 * A hang that no timeout would end, an unhandled rejection, a retry without end and a bulkhead's slot
 * that is never given back are findings too. Back-offs and hangs take no real time, while real I/O is
 * left to finish. If a finding does not come back when it is replayed, the exploration rejects with an
 * error that says so.
 *
 * An attempt that has no timeout, and whose work makes protected calls, is not made to hang. The calls
 * that it makes are.
 *
 * A fault takes the place of a method's whole body. If one of our decorators is below `@Transactional`,
 * the fault therefore happens inside the transaction, and the answer to the commit is never lost.
 *
 * @example
 * await exploreFaults({
 *   start: () => Test.createTestingModule({ imports: [ResilienceTestingModule] }).compile(),
 *   run: (app) => app.get(PipelineProvider).get('payments').execute(work),
 *   check: (app, outcome) => expect(outcome.ok).toBe(true),
 * });
 */
export async function exploreFaults<App extends TestApplication, T>(
  options: ExploreFaultsOptions<App, T>,
): Promise<Exploration> {
  checkOptions(options);
  const { faults = FAULTS, maxFaults = 1, maxRuns = 1000, only } = options;
  const faultsFor = (point: FaultPoint): readonly Fault[] =>
    checkFaults(typeof faults === 'function' ? faults(point) : faults);
  const table: ExploredRun[] = [];
  const attempt = async (schedule: Schedule): Promise<Trial> => {
    const trial = await runTrial(options, schedule);
    const reached = new Set(trial.steps.map(({ point }) => idOf(point)));
    const missed = schedule.find((it) => !reached.has(idOf(it)));
    if (trial.finding) {
      const found = new FaultFoundError(trial, trial.finding);
      if (only || (await runTrial(options, schedule)).finding) throw found;
      throw new Error(
        `A finding did not come back when it was replayed. ${SAME}\n${found.message}`,
        { cause: found },
      );
    }
    if (missed)
      throw new Error(`The scenario did not reach ${nameOf(missed)}. ${only ? '' : SAME}`.trim());
    table.push({ faults: describeSchedule(schedule), ended: trial.ended });
    return trial;
  };
  if (only) return attempt(only).then(() => ({ runs: 1, table }));

  const clean = await attempt([]);
  compare(clean, await attempt([]), faultsFor);
  table.pop();
  const waiting = extensionsOf(clean, faultsFor);
  const known = new Set<string>();
  // The list grows at its end, so fewer faults come first.
  for (const [index, schedule] of waiting.entries()) {
    if (index + 2 >= maxRuns) throw notTried(waiting.slice(index), maxRuns);
    const trial = await attempt(schedule);
    for (const longer of schedule.length < maxFaults ? extensionsOf(trial, faultsFor) : []) {
      const id = longer
        .map((it) => idOf(it) + it.fault)
        .sort()
        .join();
      if (!known.has(id)) waiting.push(longer);
      known.add(id);
    }
  }
  return { runs: waiting.length + 2, table };
}

const SAME =
  'It must make the same calls each time: give each run fresh state, and leave background jobs out with a function as faults.';

/** The trial's schedule, with one more fault on an attempt that came after the last of its own. */
function extensionsOf(
  { schedule, steps }: Trial,
  faultsFor: (point: FaultPoint) => readonly Fault[],
): Schedule[] {
  const scheduled = new Set(schedule.map(idOf));
  return steps
    .slice(steps.findLastIndex(({ point }) => scheduled.has(idOf(point))) + 1)
    .filter((step) => step.fault === undefined)
    .flatMap((step) => {
      // A method that only wraps protected calls needs no timeout of its own. Their hangs are tried.
      const isWrapper = !step.isTimed && steps.some(({ outer }) => outer === step);
      const faults = faultsFor(step.point).filter((fault) => fault !== 'hang' || !isWrapper);
      return faults.map((fault) => [...schedule, { ...step.point, fault }]);
    });
}

function compare(
  one: Trial,
  other: Trial,
  faultsFor: (point: FaultPoint) => readonly Fault[],
): void {
  const pointsOf = ({ steps }: Trial): Set<string> =>
    new Set(
      steps
        .map(({ point }) => point)
        .filter((it) => faultsFor(it).length > 0)
        .map(nameOf),
    );
  const [differing] = pointsOf(one).symmetricDifference(pointsOf(other));
  if (differing)
    throw new Error(
      `The scenario was run twice without faults, and only one run made ${differing}. ${SAME}`,
    );
  if (pointsOf(one).size > 0) return;
  const called = [...new Set(one.steps.map(({ point }) => point.pipeline))].join(', ');
  if (called)
    throw new Error(
      `The faults option selects no fault for any call, so there is nothing to explore. The pipelines called were: ${called}`,
    );
  throw new Error(
    `The scenario made no call that can be given a fault, and ${one.ended}. Only the application's own pipelines are seen, and not those from createPipeline.`,
  );
}

function notTried(schedules: readonly Schedule[], maxRuns: number): Error {
  const shown = schedules.slice(0, 5).map((it) => `\n  ${describeSchedule(it)}`);
  return new Error(
    `Nothing was found in ${maxRuns} runs, but at least ${schedules.length} schedules were not tried. Raise maxRuns, or try fewer faults. The next were:${shown.join('')}`,
  );
}

const HAPPENED: Record<Fault, (step: Step) => string> = {
  error: () => 'could not connect',
  down: () => 'went down, and stayed so',
  hang: () => 'hung',
  'lost-answer': ({ succeeded }) => `${succeeded ? 'succeeded' : 'failed'}, answer lost`,
};

function storyOf({ schedule, steps }: Trial, finding: Finding): string {
  if (schedule.length === 0) return `Without any fault, ${finding.text}`;
  const scheduled = new Set(schedule.map(idOf));
  const lines = steps.flatMap((step, index) => {
    if (!step.fault || !scheduled.has(idOf(step.point))) return [];
    const isRetried = steps.slice(index + 1).some((it) => it.context.call === step.context.call);
    return `${nameOf(step.point)}: ${HAPPENED[step.fault](step)}${isRetried ? '; retried' : ''}`;
  });
  return `${lines.join('\n')}; ${finding.text}\nTo replay it, add only: ${JSON.stringify(schedule)}`;
}

function checkOptions<App extends TestApplication, T>(options: ExploreFaultsOptions<App, T>): void {
  const refuse = (name: keyof typeof options, expected: string): never => {
    throw new TypeError(
      `exploreFaults expects ${expected} as ${name}, found ${show(options?.[name])}`,
    );
  };
  for (const name of ['start', 'run', 'check'] as const)
    if (typeof options?.[name] !== 'function') refuse(name, 'a function');
  for (const name of ['maxFaults', 'maxRuns'] as const) {
    const count = options[name] ?? 1;
    if (!(count >= 1) || Math.floor(count) !== count) refuse(name, 'a whole number of 1 or more');
  }
  if (options.only !== undefined && !Array.isArray(options.only)) refuse('only', 'a schedule');
  checkFaults(options.only?.map(({ fault }: ScheduledFault) => fault) ?? []);
}
