import type { ResilienceContext } from './context.js';
import { EventHub } from './events/event-hub.js';
import { type Classify, guarded } from './failure/classify.js';
import { Lifetime } from './lifetime.js';
import type { Propagation } from './propagation/propagation.js';
import type { AppCacheStores } from './results/cache-store.js';
import type { ResilienceStore, StoreSession } from './store/store.js';
import { type Clock, systemClock } from './time/clock.js';
import type { Awaitable } from './util/values.js';

/** Decides, call by call, who gets chaos: by environment, tenant or user. */
export interface ChaosManager {
  isEnabled(context: ResilienceContext): Awaitable<boolean>;
  /**
   * A rate from 0 to 1 in place of the configured ones; `undefined` keeps them. It cannot exceed a
   * rate given to `ResilienceControl`.
   */
  injectionRate?(context: ResilienceContext): Awaitable<number | undefined>;
}

/** Decides whether chaos strategies may inject anything. */
export interface ChaosGate {
  readonly open: boolean;
  readonly manager?: ChaosManager | undefined;
  /** With a seed, chaos has its own generator, so that jitter does not shift its sequence. */
  readonly random?: (() => number) | undefined;
  /** The rate that an operator has set for a kind of chaos, which nothing else may exceed. */
  ceilingOf?(pipeline: string | undefined, kind: string): number;
}

/** What the pipelines of one application share. */
export interface Services {
  readonly clock: Clock;
  readonly random: () => number;
  readonly events: EventHub;
  readonly chaos: ChaosGate;
  readonly lifetime: Lifetime;
  /** It never throws. */
  readonly classify: Classify | undefined;
  /** `inherited` outside a module: such a pipeline does as the call or request around it does. */
  readonly propagation: Propagation | 'inherited' | false;
  /** Absent outside a Nest application. */
  readonly cacheStores: AppCacheStores | undefined;
  /** Always present if any strategy is `shared`, because start-up fails otherwise. */
  readonly store: StoreSession | undefined;
}

export function createServices(
  given: Partial<Omit<Services, 'store'>>,
  store?: ResilienceStore,
): Services {
  const clock = given.clock ?? systemClock;
  const events = given.events ?? new EventHub();
  const services = {
    clock,
    random: given.random ?? (() => Math.random()),
    events,
    classify:
      given.classify && guarded(given.classify, (what, error) => events.report(what, error)),
    chaos: given.chaos ?? { open: true },
    lifetime: given.lifetime ?? new Lifetime(clock),
    propagation: given.propagation ?? ('inherited' as const),
    cacheStores: given.cacheStores,
    store: undefined as StoreSession | undefined,
  };
  services.store = store?.open(services);
  return services;
}
