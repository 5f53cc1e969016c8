/** @import { ChaosStatus, Frame, PipelineStatus, Sample, TrafficStatus } from '../../protocol.js' */
import { WINDOW_SECONDS } from '../../protocol.js';
import { counted, figure, listed, percent, span } from './format.js';

/** Below this share of failed calls, the dependency still serves most callers. */
const FAILING_RATIO = 0.2;

/** A caller or two who leave are no sign of anything. */
const FEWEST_ABORTS = 3;

/** Worst first. */
const LEVELS = {
  'Circuit open': 'bad',
  Isolated: 'bad',
  'Isolated here only': 'bad',
  'Half-open': 'bad',
  Stuck: 'bad',
  Failing: 'bad',
  Misconfigured: 'bad',
  Denied: 'bad',
  Saturated: 'warn',
  Overdue: 'warn',
  Refusing: 'warn',
  'Falling back': 'warn',
  'Some errors': 'warn',
  'Callers give up': 'warn',
  'Last call failed': 'warn',
  'Cache failing': 'warn',
  Retrying: 'warn',
  Chaos: 'warn',
  'Would refuse': 'warn',
  Healthy: 'good',
  Waiting: 'idle',
  Idle: 'idle',
};
const ORDER = Object.keys(LEVELS);

/** @typedef {ReturnType<typeof assess>} Health */

/**
 * Names a pipeline's state, and says what it has been doing about it.
 * @param {PipelineStatus} status
 * @param {TrafficStatus | undefined} traffic
 * @param {Sample[]} samples
 * @param {Frame} frame
 */
export function assess(status, traffic, samples, frame) {
  const { circuit, trippedSince, chaos, denied, signs = [] } = status;
  const recent = samples
    .slice(-WINDOW_SECONDS)
    .filter(([at]) => at > frame.second - WINDOW_SECONDS);
  /** @param {1 | 2 | 3 | 4 | 8 | 9 | 10} column */
  const sum = (column) => recent.reduce((total, sample) => total + (sample[column] ?? 0), 0);
  const [calls, failures, retries, refusals, mistakes] = [sum(1), sum(2), sum(3), sum(4), sum(8)];
  const [clientErrors, aborted] = [sum(9), sum(10)];
  const errors = failures + mistakes;
  const covering = signs.includes('covered');
  // Standing chaos that a manager keeps for test users is no news until it strikes.
  const chaotic = chaos?.active && (chaos.endsAt !== undefined || signs.includes('injected'));
  // Where calls are rare, an outage would otherwise read as "Idle" between them.
  const last = calls === 0 ? samples.findLast((sample) => sample[1] > 0) : undefined;
  const endedBadly = last && last[1] === last[2] + (last[8] ?? 0);

  /** @returns {keyof typeof LEVELS} */
  function name() {
    if (circuit?.state === 'open') return 'Circuit open';
    if (circuit?.state === 'isolated') return circuit.isLocal ? 'Isolated here only' : 'Isolated';
    if (circuit?.state === 'half-open') return 'Half-open';
    if (traffic?.trouble === 'stuck') return 'Stuck';
    if (errors > 0 && errors >= calls * FAILING_RATIO) {
      return mistakes > failures ? 'Misconfigured' : 'Failing';
    }
    if (denied) return 'Denied';
    if (traffic?.trouble === 'saturated') return 'Saturated';
    if (traffic?.trouble === 'overdue') return 'Overdue';
    if (refusals > 0) return 'Refusing';
    if (covering) return 'Falling back';
    if (errors > 0) return 'Some errors';
    if (aborted >= FEWEST_ABORTS && aborted >= calls / 2) return 'Callers give up';
    if (endedBadly) return 'Last call failed';
    if (signs.includes('cacheFailed')) return 'Cache failing';
    if (retries > 0) return 'Retrying';
    if (chaotic) return 'Chaos';
    if (signs.includes('wouldRefuse')) return 'Would refuse';
    if (calls > 0) return 'Healthy';
    return traffic ? 'Waiting' : 'Idle';
  }

  const label = name();
  const level = LEVELS[label];
  const partitions = circuit?.partitions;
  const running = traffic && describeTraffic(traffic, frame.now);
  const lately = listed([
    failures && `${percent(failures / calls)} failed`,
    mistakes && `${percent(mistakes / calls)} misconfigured`,
    clientErrors && `${percent(clientErrors / calls)} client errors`,
    aborted && `${percent(aborted / calls)} given up`,
    refusals && `${figure(refusals)} refused`,
    retries && counted(retries, 'retry', 'retries'),
    covering && 'serving substitutes',
    signs.includes('wouldRefuse') && 'only observing',
    calls
      ? counted(calls, 'call')
      : traffic
        ? 'no call ended'
        : !retries && !refusals && 'no calls',
    chaotic && describeChaos(chaos, frame.time),
  ]);
  const tripped = partitions?.open
    ? `${figure(partitions.open)} of ${counted(partitions.total, 'partition')}`
    : trippedSince !== undefined && `for ${span(frame.now - trippedSince)}`;
  return {
    label,
    level,
    rank: rankOf(label),
    troubled: level === 'bad' || level === 'warn',
    running,
    lately,
    /** All of it on one line, which may be cut short, so with the most telling part first. */
    facts: listed([
      tripped,
      ...(traffic?.trouble || !calls ? [running, lately] : [lately, running]),
    ]),
  };
}

/**
 * States that take turns share a rank, so that rows stay put: open and half-open all through an
 * outage, healthy and waiting where calls are slow.
 * @param {string} label
 */
function rankOf(label) {
  if (label.startsWith('Isolated') || label === 'Half-open') return 0;
  return ORDER.indexOf(label === 'Waiting' ? 'Healthy' : label);
}

/**
 * @param {TrafficStatus} traffic
 * @param {number} now
 */
function describeTraffic({ inFlight, queue, since }, now) {
  return listed([
    `${figure(inFlight)} in flight`,
    queue && `${figure(queue.size)} queued`,
    `oldest ${span(now - since)}`,
  ]);
}

/**
 * @param {ChaosStatus} chaos
 * @param {number} now
 */
function describeChaos({ injections, endsAt, abortWhen }, now) {
  const kinds = injections.map(({ kind, rate }) =>
    rate === undefined ? kind : `${kind} ${percent(rate)}`,
  );
  const lasts = endsAt ? ` for ${span(endsAt - now)} more` : '';
  const until = abortWhen ? `, unless ${percent(abortWhen.failureRatio)} of calls fail` : '';
  return `chaos: ${kinds.join(', ')}${lasts}${until}`;
}
