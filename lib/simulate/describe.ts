import { formatDuration, formatNumber, formatShare } from './format.js';
import { conditionsOf, latenciesOf, type ScenarioSettings, workforceOf } from './scenario.js';

type Phase = ScenarioSettings['phases'][number];

/** The 99th percentile of the standard normal distribution. */
const P99 = 2.326;

const list = new Intl.ListFormat('en-GB');
const count = (value: number, noun: string): string =>
  `${formatNumber(value)} ${noun}${value === 1 ? '' : 's'}`;

/** The traffic in one sentence, and what happens when in another. */
export function describeScenario(scenario: ScenarioSettings): string {
  const { rate, replicas, failureRate } = scenario;
  const phases = conditionsOf(scenario);
  const latencies = latenciesOf(scenario).map(({ value, weight }, _, { length }) =>
    length > 1 ? `${formatDuration(value)} (${formatShare(weight)})` : formatDuration(value),
  );
  const traffic = [
    `${count(rate, 'call')} a second`,
    replicas > 1 ? ` from ${count(replicas, 'replica')}` : '',
    ` for ${formatDuration(phases.at(-1)?.end ?? 0)},`,
    ` to a dependency that takes ${latencies.join(' or ')}`,
    failureRate > 0 ? ` and fails ${formatShare(failureRate)} of attempts` : '',
  ].join('');
  const events = phases.flatMap(({ start, end, isNormal }, index) => {
    if (isNormal) return [];
    const changes = list.format(changesIn(scenario.phases[index] as Phase, scenario));
    return `from ${formatNumber(start / 1000)} s to ${formatNumber(end / 1000)} s, ${changes}`;
  });
  if (events.length === 0) return `${traffic}.`;
  return `${traffic}. ${events.join('; ').replace(/^f/, 'F')}.`;
}

/** What else the figures of a scenario depend on. */
export function describeModel(scenario: ScenarioSettings): string {
  const { rate, spread, queueLimit, patience } = scenario;
  const { workers, seconds } = workforceOf(scenario);
  const tail = Math.exp(spread * P99 - spread ** 2 / 2);
  const latency = `The latency is a mean, and one call in a hundred takes ${formatNumber(tail)} times as long or more.`;
  const queue = queueLimit === Infinity ? 'has no limit' : `holds ${count(queueLimit, 'call')}`;
  const dependency =
    workers === Infinity
      ? 'The dependency has a worker for every call.'
      : `The dependency has ${count(workers, 'worker')}, ${formatShare((rate * seconds) / workers)} busy in normal times, and its queue ${queue}.`;
  return [
    spread > 0 ? latency : 'The latency does not vary.',
    dependency,
    `Callers have ${formatDuration(patience)} of patience.`,
  ].join(' ');
}

/** Which calls the figures of its table are about. */
export function describeSpan(scenario: ScenarioSettings): string {
  return conditionsOf(scenario).every(({ isNormal }) => isNormal)
    ? 'The figures are for the whole run.'
    : 'The figures are for the calls that were made during the trouble.';
}

function changesIn(phase: Phase, scenario: ScenarioSettings): string[] {
  const { load, capacity, slowdown, quota, failureRate = scenario.failureRate } = phase;
  const changes: string[] = [];
  if (load !== 1) changes.push(`traffic is ${count(scenario.rate * load, 'call')} a second`);
  if (slowdown !== 1) changes.push(`calls take ${formatNumber(slowdown)} times as long`);
  if (capacity !== 1) {
    // As many times the workers, each as many times slower, serve as many calls as before.
    changes.push(
      capacity === slowdown
        ? 'the dependency keeps its capacity'
        : `the dependency has ${formatShare(capacity)} of its workers`,
    );
  }
  if (failureRate !== scenario.failureRate) {
    changes.push(
      failureRate === 1 ? 'every attempt fails' : `${formatShare(failureRate)} of attempts fail`,
    );
  }
  if (quota !== undefined && quota !== Infinity) {
    changes.push(
      `the dependency answers 429 past ${count(quota * scenario.rate, 'attempt')} a second`,
    );
  }
  return changes;
}
