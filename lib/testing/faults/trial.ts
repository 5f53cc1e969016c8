import { describeError } from '../../core/failure/describe-error.js';
import { readText } from '../../core/failure/read.js';
import { type Outcome, outcomeOf, promiseOf } from '../../core/outcome.js';
import { toMilliseconds } from '../../core/time/duration.js';
import { clearTimeout, nextTurn, setTimeout } from '../../core/time/real-timers.js';
import { truncate } from '../../core/util/truncate.js';
import type { AppView } from '../../nest/inspect.js';
import type { ExploreFaultsOptions } from './explore.options.js';
import { idOf, type ScheduledFault } from './fault.js';
import { Injector, type Step, type TestApplication } from './injector.js';
import { hearingRejections } from './rejections.js';

export interface Finding {
  readonly text: string;
  readonly cause?: unknown;
}

/** One run of a scenario, under one schedule. */
export interface Trial {
  readonly schedule: readonly ScheduledFault[];
  readonly steps: readonly Step[];
  readonly ended: string;
  readonly finding: Finding | undefined;
}

const textOf = (error: unknown): string =>
  truncate(readText(error, 'message') || describeError(error), 600);

export async function runTrial<App extends TestApplication, T>(
  options: ExploreFaultsOptions<App, T>,
  schedule: readonly ScheduledFault[],
): Promise<Trial> {
  const [trial, rejections] = await hearingRejections(async () => {
    const app = await options.start();
    if (typeof app?.close !== 'function')
      throw new TypeError('start must give a Nest application, or a compiled testing module');
    const faults = new Map(schedule.map((it) => [idOf(it), it.fault]));
    let injector: Injector | undefined;
    try {
      injector = new Injector(app, (point) => faults.get(idOf(point)));
      return await play(app, injector, options, schedule);
    } finally {
      await app.close();
      injector?.seal();
    }
  });
  if (trial.finding || rejections.length === 0) return trial;
  const [cause] = rejections;
  return { ...trial, finding: { text: `nobody handled a rejection: ${textOf(cause)}`, cause } };
}

async function play<App extends TestApplication, T>(
  app: App,
  injector: Injector,
  { run, check, only, timeout = '10s' }: ExploreFaultsOptions<App, T>,
  schedule: readonly ScheduledFault[],
): Promise<Trial> {
  if (!injector.skipsTime)
    throw new Error('exploreFaults skips time by itself, so give the testing module no clock');
  if (!only) injector.app.muteLog();
  const ms = toMilliseconds(timeout);
  const outcome = await within(ms, outcomeOf(promiseOf<App, T>(run, app)));
  await injector.settle();
  injector.stop();

  const { steps } = injector;
  const ended = outcome?.ok === false ? `rejected: ${describeError(outcome.error)}` : 'resolved';
  const ending = (finding: Finding | undefined): Trial => ({ schedule, steps, ended, finding });
  if (injector.finding) return ending({ text: injector.finding });
  if (!outcome) return ending({ text: `the scenario had not ended after ${ms} ms` });
  if (schedule.length === 0 && !outcome.ok && isBug(outcome.error))
    return ending({
      text: `the scenario threw ${describeError(outcome.error)}`,
      cause: outcome.error,
    });
  await injector.settle();
  const leak = await leakIn(injector.app);
  if (leak) return ending({ text: leak });
  const checked = await outcomeOf(promiseOf(() => check(app, outcome), undefined));
  if (checked.ok)
    return ending(checked.result === false ? { text: 'check gave false' } : undefined);
  return ending({ text: `check failed: ${textOf(checked.error)}`, cause: checked.error });
}

/** A scenario that is itself broken stops early, and would pass a check such as "at most once". */
function isBug(error: unknown): boolean {
  const isOfFetch = readText(error, 'message') === 'fetch failed';
  return !isOfFetch && /^(Type|Reference|Assertion)Error$/.test(readText(error, 'name'));
}

function within<T>(ms: number, work: Promise<Outcome<T>>): Promise<Outcome<T> | undefined> {
  if (ms === Infinity) return work;
  const { promise: late, resolve } = Promise.withResolvers<undefined>();
  const timer = setTimeout(() => resolve(undefined), ms);
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

async function leakIn(app: AppView): Promise<string | undefined> {
  await nextTurn();
  const leaking = [...app.strategies()].find(
    (it) =>
      it.traits.concurrencyLimit !== undefined &&
      [it.state, ...it.partitions()].some(({ usage }) => usage && usage.taken > 0),
  );
  return leaking && `a slot of the ${leaking.kind} of ${leaking.owner.name} was never given back`;
}
