import { verdictOf } from '../core/failure/verdict.js';
import type { CircuitTrip } from '../core/strategy.js';
import { truncate } from '../core/util/truncate.js';
import type { PipelineView, StateView, StrategyView } from '../nest/inspect.js';
import { errorText, statusText } from './failure-text.js';
import { type CircuitStatus, MOST_TRIPS, type PipelineDetail, type Trip } from './protocol.js';

type CircuitView = StateView & { readonly key?: string | undefined };

const WORST_FIRST = ['isolated', 'open', 'half-open'];

/** What one pass over a pipeline's circuits finds. There may be many thousands of them. */
export function surveyOf(breakers: readonly StrategyView[]): {
  partitions: CircuitStatus['partitions'];
  since: number | undefined;
  /** The breakers that have a circuit that is not closed. */
  tripped: ReadonlySet<StrategyView>;
} {
  const tripped = new Set<StrategyView>();
  // A partition counts once, however many of its pipeline's breakers it has circuits in.
  const byOwner = new Map<object, Map<string | undefined, boolean>>();
  let since = Infinity;
  for (const breaker of breakers) {
    const isTripped = ({ circuit, trip }: StateView): boolean => {
      if (circuit === 'closed') return false;
      tripped.add(breaker);
      since = Math.min(since, trip?.since ?? Infinity);
      return true;
    };
    const keys = byOwner.get(breaker.owner) ?? new Map<string | undefined, boolean>();
    byOwner.set(breaker.owner, keys);
    isTripped(breaker.state);
    for (const partition of breaker.partitions()) {
      keys.set(partition.key, isTripped(partition) || keys.get(partition.key) === true);
    }
  }
  const all = [...byOwner.values()].flatMap((keys) => [...keys.values()]);
  return {
    partitions:
      all.length > 0 ? { open: all.filter(Boolean).length, total: all.length } : undefined,
    since: since < Infinity ? Math.round(since) : undefined,
    tripped,
  };
}

/** The worst and oldest of the circuits that are not closed. */
export function tripsOf(pipeline: PipelineView): Pick<PipelineDetail, 'trips' | 'moreTrips'> {
  const breakers = pipeline.strategies().filter(({ state }) => state.circuit);
  const all = breakers.flatMap((breaker) => {
    // An isolation covers every partition, so one line says it all.
    const partitions = breaker.state.circuit === 'isolated' ? [] : breaker.partitions();
    return [breaker.state, ...partitions].flatMap((view: CircuitView) => {
      const { circuit, trip } = view;
      if (!trip || !circuit || circuit === 'closed') return [];
      return { breaker, view, state: circuit, trip, rank: WORST_FIRST.indexOf(circuit) };
    });
  });
  all.sort((a, b) => a.rank - b.rank || a.trip.since - b.trip.since);
  const trips = all.slice(0, MOST_TRIPS).map(({ breaker, view, state, trip }): Trip => {
    const owner = breaker.owner.name;
    return {
      state,
      breaker: breakers.length > 1 ? breaker.name : undefined,
      owner: owner === pipeline.name ? undefined : owner,
      partition: 'key' in view ? truncate(view.key ?? '(overflow)', 100) : undefined,
      ...reasonsOf(trip),
    };
  });
  return { trips, moreTrips: all.length - trips.length };
}

function reasonsOf({
  since,
  by,
  counts,
  error,
  status,
  nextProbeAt,
}: CircuitTrip): Omit<Trip, 'state'> {
  const failure = error === undefined ? statusText(status) : errorText(error);
  const isUnrecognised = error !== undefined && verdictOf({ ok: false, error }) === 'unknown';
  return { since, by, counts, failure, nextProbeAt, ...(isUnrecognised && { isUnrecognised }) };
}
