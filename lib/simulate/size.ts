import { show } from '../core/util/show.js';
import { conditionsOf, type ScenarioSettings } from './scenario.js';

// Chosen so that a run stays within about a minute and half a gigabyte.
const MOST_CALLS = 2_000_000;
const MOST_CALLS_IN_ALL_RUNS = 10_000_000;
const MOST_SECONDS = 86_400;
const MOST_READINGS = 2_000_000;
const MOST_ATTEMPTS = 5_000_000;
const MOST_AT_ONCE = 100_000;
const MOST_TIMERS = 15_000_000;
const MOST_TIMERS_AT_ONE_TIME = 20_000;

const figure = (value: number): string => Math.round(value).toLocaleString('en');

export function expectedCalls(scenario: ScenarioSettings): number {
  return conditionsOf(scenario).reduce(
    (sum, it) => sum + (it.rate * (it.end - it.start)) / 1000,
    0,
  );
}

/** @throws RangeError before anything runs, if that would take too long. */
export function checkSize(scenarios: readonly ScenarioSettings[], pipelines: number): void {
  for (const scenario of scenarios) {
    const { name, phases, patience, replicas } = scenario;
    const seconds = phases.reduce((sum, { duration }) => sum + duration, patience) / 1000;
    const mostSeconds = Math.min(MOST_SECONDS, MOST_READINGS / replicas);
    const calls = expectedCalls(scenario);
    const refuse = (why: string): never => {
      throw new RangeError(`Scenario ${show(name)} is too large to simulate: ${why}`);
    };
    if (seconds > mostSeconds) {
      refuse(
        `it lasts ${figure(seconds)} s with its callers' patience, and the most for ${replicas} replica(s) is ${figure(mostSeconds)} s; shorten its phases`,
      );
    }
    if (calls > MOST_CALLS) {
      refuse(
        `it has about ${figure(calls)} calls, and the most is ${figure(MOST_CALLS)}; lower its rate, or shorten its phases`,
      );
    }
  }
  const all = pipelines * scenarios.reduce((sum, scenario) => sum + expectedCalls(scenario), 0);
  if (all > MOST_CALLS_IN_ALL_RUNS) {
    throw new RangeError(
      `These runs are too large to simulate: they have about ${figure(all)} calls, and the most is ${figure(MOST_CALLS_IN_ALL_RUNS)}; choose fewer pipelines or scenarios, or a lower rate`,
    );
  }
}

interface Growth {
  readonly attempts: number;
  /** Calls that have not ended. */
  readonly atOnce: number;
  /** Retries of a refusal never reach the dependency, so only the timers of their waits count them. */
  readonly timers: number;
  readonly timersAtThisTime: number;
}

/** @throws RangeError if retries or queues have made a run too large. */
export function checkGrowth(pipeline: string, scenario: string, growth: Growth): void {
  const why = excessIn(growth);
  if (!why) return;
  throw new RangeError(
    `Pipeline ${show(pipeline)} in scenario ${show(scenario)} is too large to simulate: ${why}; lower the rate, or limit its retries and queues`,
  );
}

function excessIn({ attempts, atOnce, timers, timersAtThisTime }: Growth): string | undefined {
  if (atOnce > MOST_AT_ONCE) return `over ${figure(MOST_AT_ONCE)} calls are waiting at once`;
  if (attempts > MOST_ATTEMPTS) return `it has made over ${figure(MOST_ATTEMPTS)} attempts`;
  if (timers > MOST_TIMERS) return `it has waited over ${figure(MOST_TIMERS)} times`;
  // Every waiting call may wake at one moment, as when a window ends, but not again and again.
  const isStuck = timersAtThisTime > MOST_TIMERS_AT_ONE_TIME + 10 * atOnce;
  return isStuck ? 'it retries without end and without a delay, so no time passes' : undefined;
}
