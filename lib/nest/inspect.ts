import type { IncomingMessage } from 'node:http';
import type { LoggerService } from '@nestjs/common';
import type { AttemptHook, Refusal } from '../core/events/event-hub.js';
import type {
  ResilienceEvent,
  ResilienceEventData,
  ResilienceListener,
  Severity,
} from '../core/events/events.js';
import type { Priority } from '../core/priority.js';
import type { StoreFailureMode } from '../core/store/store.js';
import type { CircuitState, CircuitTrip, LimitUsage } from '../core/strategy.js';
import type { CheckedStrategy } from '../core/strategy-type.js';
import type { Clock } from '../core/time/clock.js';
import type { AbortWhen } from './control/chaos-terms.js';
import type { Act, EndedCall } from './tally/call-tally.js';
import type { PipelineTally } from './tally/pipeline-tally.js';

/**
 * All that an adapter may know of an application, under the token `APP_VIEW`. An adapter changes
 * pipelines only through `ResilienceControl`, as users do.
 */
export interface AppView {
  readonly clock: Clock;
  readonly logger: LoggerService;
  /** True from the first step of a shutdown, or from `ResilienceControl.drain()`. */
  readonly draining: boolean;
  /** True once the application's destroy hooks have run. */
  readonly closing: boolean;
  /** `off`: the module allows no chaos. `stopped`: until `resumeChaos`. */
  readonly chaos: 'off' | 'on' | 'stopped';
  /** Tells this process from the other replicas: its host's name and its process id. */
  readonly replica: string;
  /** Absent if the module has no store. */
  readonly store: StoreView | undefined;
  /** The latest change of configuration that was refused, until a good one replaces it. */
  readonly failedReload: Fault | undefined;
  /** Isolations and a stop of chaos that the store has not confirmed, so that they hold only here. */
  readonly localControls: { readonly isolated: readonly string[]; readonly chaosStopped: boolean };
  /** Running calls, by the pipeline name in their events. Counted from the first `onEvent` on. */
  readonly callsInFlight: ReadonlyMap<string | undefined, number>;
  /** What each pipeline's calls came to, second by second. Counted from the first `onEvent` on. */
  readonly tallies: ReadonlyMap<string, Pick<PipelineTally, 'secondsBetween'>>;

  /** The pipelines that can be looked up by name. */
  pipelines(): PipelineView[];
  find(name: string): PipelineView | undefined;
  /** @throws ResilienceConfigError for an unknown name. */
  get(name: string): PipelineView;
  /** Every strategy once, however many pipelines run through it. */
  strategies(): StrategyView[];

  /** The listed pipelines that an event of a strategy concerns. It names only the strategy's owner. */
  pipelinesOf(event: Act): string[];

  /** Hears every event, those of healthy calls too. */
  onEvent(listener: ResilienceListener): void;
  /** Hears of each call once it has been counted. */
  onCall(listener: (call: EndedCall) => void): void;
  /** Hears every refusal. A listener that throws is reported. */
  onRefusal(listener: (refusal: Refusal) => void): void;
  /** Surrounds each run of the work of later calls. An application has one such hook. */
  aroundAttempts(hook: AttemptHook): void;
  /** For a test: has the hook stand in for the work of later calls, until it is replaced. */
  intercept(hook: AttemptHook | undefined): void;
  /** For a test: logs no more events. */
  muteLog(): void;
  /** When a drain begins, starts the work and has the drain wait for it. */
  onDrain(work: () => Promise<void>): void;
  /** Calls back, perhaps more than once, from just before the application's destroy hooks. */
  onShutdown(listener: () => void): void;
  onClosing(listener: () => void): void;
  /** Tells propagation about each HTTP request. An application has one such function. */
  describeRequests(describe: DescribeRequest): void;
  /** Raises an event that belongs to no pipeline. */
  emit<Name extends keyof ResilienceEventData>(
    name: Name,
    severity: Severity,
    operationKey: string | undefined,
    data: ResilienceEventData[Name],
  ): void;
  /** The event's severity by the module's `severityProvider`. Never throws. */
  severityOf(event: ResilienceEvent): Severity | 'None';
  /** Logs an error from user code that cannot be thrown to any caller. */
  report(what: string, error: unknown): void;
}

/** What a request's pipeline calls inherit, and for how long it has been kept waiting. */
export interface RequestTerms {
  readonly priority: Priority | undefined;
  readonly waited: number;
}

export type DescribeRequest = (request: IncomingMessage) => RequestTerms;

/** Something that is wrong now. `since` is on `AppView.clock`. */
export interface Fault {
  readonly since: number;
  readonly error: unknown;
}

export interface StoreView {
  readonly available: boolean;
  /** The outage that is going on. An application that has closed has none. */
  readonly lost: Fault | undefined;
  readonly onFailure: StoreFailureMode;
}

/** A pipeline's calls, those of the methods that use it included. Kept from the first `onEvent` on. */
export interface Traffic {
  /** The queued ones too. */
  readonly inFlight: number;
  readonly queued: number;
  /** For how many milliseconds the oldest call has run, and the first in a queue has waited. */
  readonly oldest: number | undefined;
  readonly longestWait: number | undefined;
  /** How many calls have been at work for `telemetry.stuckAfter`, if any has. */
  readonly overdue: number | undefined;
  /**
   * `stuck`: three calls are overdue, or one is and none has succeeded in that time.
   * `saturated`: a call has been in a queue for a second.
   */
  readonly trouble: 'stuck' | 'saturated' | undefined;
}

export interface PipelineView {
  readonly name: string;
  readonly traffic: Traffic;
  /** Nearly all of its latest calls have got a 401 or a 403. */
  readonly isDenied: boolean;
  /** A `setChaos` of its own is in force. */
  readonly hasChaosSet: boolean;
  /** False for a method that borrows its chaos, which must be set on the lender. */
  readonly takesChaos: boolean;
  /** Of the latest `setChaos` that has ended. `endedAt` is on `AppView.clock`. */
  readonly chaosResult:
    (ResilienceEventData['OnChaosEnded'] & { readonly endedAt: number }) | undefined;
  /** The worst state among its circuits; `undefined` if it has no breaker. */
  readonly circuitState: CircuitState | undefined;
  /** One of its breakers refuses calls in general, and not only those of some partitions. */
  readonly isCutOff: boolean;
  /**
   * The other pipelines and methods that a control of this one acts on: isolating or closing its
   * `circuit`, and setting its `chaos`. Those `withoutChaos` use it, but get none of its chaos.
   */
  reach(): { circuit: string[]; chaos: string[]; withoutChaos: string[] };
  /** Outermost first, with nested pipelines spelled out. */
  strategies(): StrategyView[];
  /**
   * The decorated methods that use it. `borrows` lists the kinds taken by one that uses only a
   * part.
   */
  methods(): { name: string; borrows?: string[] | undefined }[];
}

export interface StrategyView extends Pick<
  CheckedStrategy,
  'kind' | 'name' | 'options' | 'type' | 'traits'
> {
  /** The pipeline that holds its state. */
  readonly owner: { readonly name: string | undefined };
  /** When chaos from `setChaos` ends by itself, on `AppView.clock`. */
  readonly chaosEnd: { readonly at: number } | undefined;
  readonly abortWhen: Required<AbortWhen> | undefined;
  /** The state for calls that have no partition. */
  readonly state: StateView;
  /** The state of each partition. The key is absent for the one that overflowing keys share. */
  partitions(): (StateView & { readonly key: string | undefined })[];
}

/** What a strategy holds at the moment of reading. */
export interface StateView {
  readonly circuit: CircuitState | undefined;
  /** Present for a circuit that is not closed. */
  readonly trip: CircuitTrip | undefined;
  readonly usage: LimitUsage | undefined;
}
