/** @import { ChaosStatus, Frame, PipelineStatus, Sample } from '../../protocol.js' */
import { counted, figure, percent } from './format.js';

export const WINDOW_SECONDS = 10;
/** Below this share of failed calls, the dependency still serves most callers. */
const FAILING_RATIO = 0.2;

/** Worst first. */
const LEVELS = {
  'Circuit open': 'bad',
  Isolated: 'bad',
  'Half-open': 'bad',
  Failing: 'bad',
  Refusing: 'warn',
  'Falling back': 'warn',
  'Some errors': 'warn',
  Retrying: 'warn',
  Chaos: 'warn',
  Healthy: 'good',
  Idle: 'idle',
};
const ORDER = Object.keys(LEVELS);

/** @typedef {ReturnType<typeof assess>} Health */

/**
 * When a pipeline last did what its figures do not show.
 * @typedef {{ covered?: number, injected?: number }} Signs
 */

/**
 * Names a pipeline's state, and says what it has been doing about it.
 * @param {PipelineStatus} status
 * @param {Sample[]} samples
 * @param {Frame} frame
 * @param {Signs} [signs]
 */
export function assess({ circuit, chaos }, samples, frame, signs = {}) {
  const recent = samples
    .slice(-WINDOW_SECONDS)
    .filter(([at]) => at > frame.second - WINDOW_SECONDS);
  /** @param {1 | 2 | 3 | 4} column */
  const sum = (column) => recent.reduce((total, sample) => total + sample[column], 0);
  const [calls, failures, retries, refusals] = [sum(1), sum(2), sum(3), sum(4)];
  const lately = (time = -Infinity) => frame.time - time < WINDOW_SECONDS * 1000;
  const covering = lately(signs.covered);
  // Standing chaos that a manager keeps for test users is no news until it strikes.
  const chaotic = chaos?.active && (chaos.endsAt !== undefined || lately(signs.injected));

  /** @returns {keyof typeof LEVELS} */
  function name() {
    if (circuit?.state === 'open') return 'Circuit open';
    if (circuit?.state === 'isolated') return 'Isolated';
    if (circuit?.state === 'half-open') return 'Half-open';
    if (failures > 0 && failures >= calls * FAILING_RATIO) return 'Failing';
    if (refusals > 0) return 'Refusing';
    if (covering) return 'Falling back';
    if (failures > 0) return 'Some errors';
    if (retries > 0) return 'Retrying';
    if (chaotic) return 'Chaos';
    return calls > 0 ? 'Healthy' : 'Idle';
  }

  const label = name();
  const partitions = circuit?.partitions;
  const facts = [
    partitions?.open && `${partitions.open} of ${partitions.total} partitions not closed`,
    failures && `${percent(failures / calls)} failed`,
    refusals && `${figure(refusals)} refused`,
    retries && counted(retries, 'retry', 'retries'),
    covering && 'serving substitutes',
    calls ? counted(calls, 'call') : !retries && !refusals && 'no calls',
    chaotic && describeChaos(chaos, frame.time),
  ];
  const level = LEVELS[label];
  return {
    label,
    level,
    // Open and half-open alternate all through an outage, so they share a rank.
    rank: circuit && circuit.state !== 'closed' ? 0 : ORDER.indexOf(label),
    troubled: level === 'bad' || level === 'warn',
    facts: facts.filter(Boolean).join(' · '),
  };
}

/**
 * @param {ChaosStatus} chaos
 * @param {number} now
 */
function describeChaos({ injections, endsAt }, now) {
  const kinds = injections.map(({ kind, rate }) =>
    rate === undefined ? kind : `${kind} ${percent(rate)}`,
  );
  const left = endsAt ? ` for ${Math.max(0, Math.ceil((endsAt - now) / 1000))} s more` : '';
  return `chaos: ${kinds.join(', ')}${left}`;
}
