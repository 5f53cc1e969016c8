import * as z from 'zod';
import type { ResilienceContext } from '../../core/context.js';
import type { FailureMatcher, ShouldHandle } from '../../core/failure/failure.js';
import type { Outcome } from '../../core/outcome.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StatefulOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';
import type { Awaitable, Callback } from '../../core/util/values.js';
import { CircuitBreakerManualControl } from './manual-control.js';

export interface BreakDurationArguments {
  readonly context: ResilienceContext;
  /** The share of counted calls that failed, from 0 to 1. */
  readonly failureRate: number;
  readonly failureCount: number;
  /** How often the circuit has been half-open since it was last closed. */
  readonly halfOpenAttempts: number;
}

export interface OnCircuitClosedArguments<T = unknown> {
  /** Absent when no call of this process caused the change. */
  readonly context: ResilienceContext | undefined;
  readonly outcome: Outcome<T> | undefined;
  readonly isManual: boolean;
}

export interface OnCircuitOpenedArguments<T = unknown> extends OnCircuitClosedArguments<T> {
  /** In milliseconds; `Infinity` when isolated. */
  readonly breakDuration: number;
}

type BreakGenerator = (args: BreakDurationArguments) => Awaitable<Duration>;

export interface CircuitBreakerOptions<
  T = unknown,
  Text extends string = never,
> extends StatefulOptions {
  /** The share of recent calls that must fail to open the circuit. @default 0.1 */
  failureRatio?: number | Text;
  /** The fewest recent calls needed before `failureRatio` applies. @default 100 */
  minimumThroughput?: number | Text;
  /**
   * How far back calls are counted.
   *
   * @remarks
   * Start-up warns if this is under two attempt timeouts. The outcome of a call that was admitted
   * before a change of state is not counted.
   *
   * @default '30s'
   */
  samplingDuration?: Duration | Text;
  /**
   * Counts this many of the latest calls, instead of those within `samplingDuration`.
   *
   * @remarks
   * A failure can open the circuit once there are that many, or `minimumThroughput` if that is fewer. It
   * cannot be `shared`.
   *
   * @default none
   */
  samplingCalls?: number | Text;
  /**
   * Opens the circuit after this many failures in a row, instead of by a ratio.
   *
   * @remarks
   * It replaces `failureRatio`, `minimumThroughput`, `samplingDuration` and `samplingCalls`.
   *
   * @default none
   */
  consecutiveFailures?: number | Text;
  /**
   * A success that takes this long or longer counts as a failure.
   *
   * @remarks
   * Its caller still gets the result. Start-up warns if the timeout would cut such a call off.
   *
   * @default none
   */
  slowCallDuration?: Duration | Text;
  /**
   * How long the circuit stays open, as a duration or a function that returns one.
   *
   * @remarks
   * The error that opened the circuit is the `cause` of its refusals. A partition forgets that error an hour
   * after its break.
   *
   * @default '5s'
   */
  breakDuration?: Duration | Text | BreakGenerator;
  /**
   * How many trial calls (probes) must succeed after a break to close the circuit.
   *
   * @remarks
   * A probe that is aborted or refused frees its place, and counts neither way.
   *
   * Without propagation, a probe that calls another method on the same pipeline is refused by its
   * own circuit. If the probe then fails, the circuit adds a place for the nested call until it
   * closes. It recognises the nested call if that comes before the probe's first `await`, or if the
   * refusal is the probe's error, its `cause` or among its `errors`. A probe that hides a later
   * refusal and fails counts as failed, as when a fallback gives it `null` and it throws a
   * `TypeError`. If every call does that, the circuit never closes.
   *
   * @default 1
   */
  halfOpenProbes?: number | Text;
  /**
   * How long a probe may run before another may start.
   *
   * @remarks
   * The slow probe is not aborted. Its late success counts, so that a slow dependency can close its
   * circuit too. Its late failure is dropped.
   *
   * @default the break, but at least 10 s
   */
  probeTimeout?: Duration | Text;
  /** Gives all replicas one circuit, through the module's `store`. @default false */
  shared?: boolean;
  /**
   * Raises `OnWouldRefuse` instead of refusing a call. Use it to try a breaker safely.
   *
   * @remarks
   * The circuit opens, probes and closes as usual, with its events and `circuitState`. To the health
   * check, the gauges and the dashboard it stays closed. Isolating it by hand still refuses calls.
   *
   * @default false
   */
  observeOnly?: boolean;
  /** Isolates and closes the circuit by hand, outside a Nest module. @default none */
  manualControl?: CircuitBreakerManualControl;
  /**
   * Decides which outcomes count against the dependency.
   *
   * @remarks
   * Outcomes count in the order in which they settled, even if this function is async, unless it
   * takes over a second to answer. It is asked about outer timeouts as well as inner ones.
   *
   * @default failures, but not refusals or data that a database rejects
   */
  shouldHandle?: ShouldHandle<T>;
  /**
   * Error classes, names, codes or statuses that never count as failures. This overrides `shouldHandle`.
   *
   * @default none
   */
  ignore?: readonly FailureMatcher[];
  /** Runs when the circuit opens or is isolated. @default none */
  onOpened?: Callback<OnCircuitOpenedArguments<T>>;
  /**
   * Runs when the first probe after a break starts.
   *
   * @remarks
   * It gets no `context` if that probe runs on another replica.
   *
   * @default none
   */
  onHalfOpened?: (args: { readonly context: ResilienceContext | undefined }) => unknown;
  /** Runs when the circuit closes. @default none */
  onClosed?: Callback<OnCircuitClosedArguments<T>>;
}

export const DEFAULT_BREAK = 5000;

export const circuitBreakerSchema = section(
  {
    name: field.text.optional(),
    partitioned: field.flag.optional(),
    failureRatio: field.ratio.default(0.1),
    minimumThroughput: field.integerFrom(1).default(100),
    samplingDuration: field.duration.default(30_000),
    samplingCalls: field.integerFrom(1, 1_000_000).optional(),
    consecutiveFailures: field.integerFrom(1).optional(),
    slowCallDuration: field.duration.optional(),
    breakDuration: z
      .union([field.duration, field.callback<BreakGenerator>()])
      .default(DEFAULT_BREAK),
    halfOpenProbes: field.integerFrom(1).default(1),
    probeTimeout: field.duration.optional(),
    shared: field.flag.optional(),
    observeOnly: field.flag.optional(),
    manualControl: z
      .instanceof(CircuitBreakerManualControl, { error: 'a CircuitBreakerManualControl' })
      .optional(),
    shouldHandle: field.shouldHandle.optional(),
    ignore: field.matchers.optional(),
    onOpened: field.callback<CircuitBreakerOptions['onOpened']>().optional(),
    onHalfOpened: field.callback<CircuitBreakerOptions['onHalfOpened']>().optional(),
    onClosed: field.callback<CircuitBreakerOptions['onClosed']>().optional(),
  },
  {
    alternatives: [
      ['consecutiveFailures'],
      ['failureRatio', 'minimumThroughput', 'samplingDuration', 'samplingCalls'],
    ],
    check: ({ samplingCalls, shared }) =>
      samplingCalls && shared
        ? {
            key: 'samplingCalls',
            message:
              'cannot be shared; use samplingDuration or consecutiveFailures, or leave shared out',
          }
        : undefined,
  },
);

export type CircuitBreakerSettings = SettingsOf<typeof circuitBreakerSchema>;
