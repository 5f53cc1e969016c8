import type { AppView, Fault, PipelineView, StrategyView } from '../nest/inspect.js';
import { surveyOf } from './circuits.js';
import { errorText } from './failure-text.js';
import type {
  ChaosStatus,
  Control,
  FaultStatus,
  Frame,
  PipelineStatus,
  Sign,
  TrafficStatus,
} from './protocol.js';

/** A refused configuration lists all of its problems in one message. */
const LONGEST_FAULT = 1000;

/** Caches the wall-clock time of each chaos expiry. Recomputed, it would differ in every frame. */
const expiryDates = new WeakMap<object, number>();

export function statusOf(
  pipeline: PipelineView,
  app: AppView,
  signs: Sign[] | undefined,
): PipelineStatus {
  const { name, circuitState: state } = pipeline;
  const strategies = pipeline.strategies();
  const breakers = strategies.filter(({ state }) => state.circuit);
  const { partitions, since, tripped } = surveyOf(breakers);
  // As `ResilienceControl` has it: borrowed breakers are steered only if there is none of its own.
  const own = breakers.filter(({ owner }) => owner.name === name);
  const steered = own.length > 0 ? own : breakers;
  const { isolated } = app.localControls;
  const isLocal = steered.some(({ owner }) => isolated.includes(owner.name ?? name));
  const controls: Record<Control, boolean> = {
    isolate: isLocal || steered.some(({ state }) => state.circuit !== 'isolated'),
    close: steered.some((breaker) => tripped.has(breaker)),
    // Unlike the others, chaos is not applied to this replica alone when the store is away.
    startChaos: app.chaos === 'on' && !app.store?.lost && pipeline.takesChaos,
    endChaos: pipeline.hasChaosSet,
  };
  return {
    name,
    kinds: strategies.map(({ kind }) => kind),
    circuit: state && { state, partitions, ...(isLocal && { isLocal }) },
    trippedSince: since,
    chaos: chaosOf(strategies, app),
    chaosResult: pipeline.chaosResult,
    signs,
    denied: pipeline.isDenied || undefined,
    controls: (Object.keys(controls) as Control[]).filter((control) => controls[control]),
  };
}

export function trafficOf(pipeline: PipelineView, { clock }: AppView): TrafficStatus | undefined {
  const { inFlight, queued, oldest = 0, longestWait, overdue, trouble } = pipeline.traffic;
  if (inFlight === 0) return undefined;
  const now = clock.now();
  return {
    inFlight,
    since: Math.round(now - oldest),
    queue:
      longestWait === undefined
        ? undefined
        : { size: queued, since: Math.round(now - longestWait) },
    trouble: trouble ?? (overdue ? 'overdue' : undefined),
  };
}

export function faultsOf(
  app: AppView,
): Pick<Frame, 'lostStore' | 'failedReload' | 'localControls'> {
  const { store, failedReload, localControls } = app;
  const hasLocal = localControls.isolated.length > 0 || localControls.chaosStopped;
  return {
    lostStore: store?.lost && { ...faultStatus(store.lost), onFailure: store.onFailure },
    failedReload: failedReload && faultStatus(failedReload),
    localControls: hasLocal ? localControls : undefined,
  };
}

function faultStatus({ since, error }: Fault): FaultStatus {
  return { since: Math.round(since), ...errorText(error, LONGEST_FAULT) };
}

function chaosOf(all: StrategyView[], app: AppView): ChaosStatus | undefined {
  const strategies = all.filter(({ traits }) => traits.injects);
  if (strategies.length === 0) return undefined;
  const injections = strategies.flatMap(({ traits }) => traits.injects ?? []);
  const ends = strategies.flatMap(({ chaosEnd }) => (chaosEnd ? dateOf(chaosEnd, app) : []));
  return {
    active: app.chaos === 'on' && injections.some(({ rate }) => rate !== 0),
    injections,
    endsAt: ends.length > 0 ? Math.max(...ends) : undefined,
    abortWhen: strategies.find(({ abortWhen }) => abortWhen)?.abortWhen,
  };
}

function dateOf(end: { at: number }, { clock }: AppView): number {
  const date = expiryDates.get(end) ?? Math.round(Date.now() + end.at - clock.now());
  expiryDates.set(end, date);
  return date;
}
