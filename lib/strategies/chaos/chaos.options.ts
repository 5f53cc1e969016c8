import type { ResilienceContext } from '../../core/context.js';
import type { Duration } from '../../core/duration.js';
import type { Outcome } from '../../core/outcome.js';
import type { StrategyOptions } from '../../core/strategy-type.js';
import type { Awaitable, Callback, ValueOrFunction } from '../../core/values.js';

export interface ChaosArguments {
  readonly context: ResilienceContext;
  /** A draw from 0 up to 1 that follows the chaos seed. */
  readonly random: () => number;
}

/** Makes what to inject. Giving `undefined` injects nothing this time. */
export type ChaosGenerator<T> = (args: ChaosArguments) => Awaitable<T>;

/** When to inject. Given for a kind, it overrides what is given for all. */
export interface ChaosTrigger {
  /** @default true */
  enabled?: ValueOrFunction<boolean, ChaosArguments>;
  /** The share of attempts that get it, from 0 to 1. @default 0.001 */
  injectionRate?: ValueOrFunction<number, ChaosArguments>;
}

type Observer<Data> = Callback<{ readonly context: ResilienceContext } & Readonly<Data>>;

export interface ChaosLatencyOptions extends ChaosTrigger {
  /** How long the attempt waits before it starts. @default '30s' */
  delay?: Duration | ChaosGenerator<Duration | undefined>;
  /** Runs after the wait. @default the one given for all kinds */
  onLatencyInjected?: Observer<{ latency: number }>;
}

export interface ChaosFaultOptions extends ChaosTrigger {
  /** The error to throw in place of the attempt. @default a ChaosError */
  error?: Error | ChaosGenerator<unknown>;
  /** Runs before the error is thrown. @default the one given for all kinds */
  onFaultInjected?: Observer<{ fault: unknown }>;
}

export interface ChaosOutcomeOptions<T = unknown> extends ChaosTrigger {
  /** The result to return in place of the attempt. Required. */
  result?: ChaosGenerator<T | undefined> | NonNullable<T> | null;
  /** Runs before the result is returned. @default the one given for all kinds */
  onOutcomeInjected?: Observer<{ outcome: Outcome<T> }>;
}

export interface ChaosBehaviorOptions extends ChaosTrigger {
  /** What to do before the attempt, such as dropping a connection. Required, and awaited. */
  action?: ChaosGenerator<unknown>;
  /** Runs after the action. @default the one given for all kinds */
  onBehaviorInjected?: Observer<object>;
}

/** Each kind is drawn separately, in the order they stand here. */
export interface ChaosOptions<T = unknown> extends StrategyOptions, ChaosTrigger {
  /** Delays the attempt. @default none */
  latency?: ChaosLatencyOptions | ChaosLatencyOptions['delay'] | boolean;
  /** Throws in place of the attempt; `true` throws a `ChaosError`. @default none */
  fault?: ChaosFaultOptions | ChaosFaultOptions['error'] | boolean;
  /** Returns a result in place of the attempt. @default none */
  outcome?: ChaosOutcomeOptions<T> | ChaosGenerator<T | undefined> | false;
  /** Runs your code before the attempt. @default none */
  behavior?: ChaosBehaviorOptions | ChaosBehaviorOptions['action'] | false;
  /** The source of draws, from 0 up to 1. @default the module's seed, else the pipeline's `random` */
  randomizer?: () => number;
  /** Runs after an injected wait. @default none */
  onLatencyInjected?: ChaosLatencyOptions['onLatencyInjected'];
  /** Runs before an injected error is thrown. @default none */
  onFaultInjected?: ChaosFaultOptions['onFaultInjected'];
  /** Runs before an injected result is returned. @default none */
  onOutcomeInjected?: ChaosOutcomeOptions<T>['onOutcomeInjected'];
  /** Runs after an injected action. @default none */
  onBehaviorInjected?: ChaosBehaviorOptions['onBehaviorInjected'];
}
