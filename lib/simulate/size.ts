import { show } from '../core/util/show.js';
import { conditionsOf, type ScenarioSettings } from './scenario.js';

// Chosen so that a run stays within about a minute and half a gigabyte.
const MOST_CALLS = 2_000_000;
const MOST_CALLS_IN_ALL_RUNS = 10_000_000;
const MOST_SECONDS = 86_400;
const MOST_READINGS = 2_000_000;
const MOST_ATTEMPTS = 5_000_000;
const MOST_AT_ONCE = 250_000;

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

/** @throws RangeError if retries or queues have made a run too large. */
export function checkGrowth(
  pipeline: string,
  scenario: string,
  attempts: number,
  atOnce: number,
): void {
  if (attempts <= MOST_ATTEMPTS && atOnce <= MOST_AT_ONCE) return;
  const why =
    atOnce > MOST_AT_ONCE
      ? `over ${figure(MOST_AT_ONCE)} calls and attempts are waiting at once`
      : `it has made over ${figure(MOST_ATTEMPTS)} attempts`;
  throw new RangeError(
    `Pipeline ${show(pipeline)} in scenario ${show(scenario)} is too large to simulate: ${why}; lower the rate, or limit its retries and queues`,
  );
}
