import type { ResilienceContext } from '../../core/context.js';
import type { Outcome } from '../../core/outcome.js';
import type { StrategyOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';
import type { Awaitable, Callback, ValueOrFunction } from '../../core/util/values.js';

export interface ChaosArguments {
  readonly context: ResilienceContext;
  /** A draw from 0 up to 1 that follows the chaos seed. */
  readonly random: () => number;
}

/** Makes what to inject. Giving `undefined` injects nothing this time. */
export type ChaosGenerator<T> = (args: ChaosArguments) => Awaitable<T>;

/** When to inject. Given for a kind, it overrides what is given for all. */
export interface ChaosTrigger<Text extends string = never> {
  /** Whether to inject anything. @default true, or what is set for all kinds */
  enabled?: ValueOrFunction<boolean, ChaosArguments>;
  /** The share of attempts affected, from 0 to 1. @default 0.001, or what is set for all kinds */
  injectionRate?: ValueOrFunction<number, ChaosArguments> | Text;
}

/** One of several things to inject, picked at random for each injection. */
export interface WeightedChoice<T, Text extends string = never> {
  /** What to inject when this is picked. In code, a function makes it each time. */
  value: ValueOrFunction<T, ChaosArguments>;
  /** Its share, relative to the others. @default 100 */
  weight?: number | Text;
}

/** A fault as data. Each injection throws a new `ChaosError` with these fields. */
export interface ChaosFault<Text extends string = never> {
  /** The error's message. @default 'Fault injected by chaos' */
  message?: string;
  /** The error's code, such as `ECONNRESET`. @default 'CHAOS' */
  code?: string;
  /** The HTTP status that the error imitates, from 400 to 599. @default none */
  status?: number | Text;
}

type Observer<Data> = Callback<{ readonly context: ResilienceContext } & Readonly<Data>>;

export interface ChaosLatencyOptions<Text extends string = never> extends ChaosTrigger<Text> {
  /** How long the attempt waits before it starts. @default '30s' */
  delay?: Duration | Text | ChaosGenerator<Duration | undefined>;
  /** Delays to pick from by weight, in place of `delay`. @default none */
  choices?: readonly WeightedChoice<Duration | Text | undefined, Text>[];
  /** Runs after the wait. @default the one given for all kinds */
  onLatencyInjected?: Observer<{ latency: number }>;
}

export interface ChaosFaultOptions<Text extends string = never>
  extends ChaosTrigger<Text>, ChaosFault<Text> {
  /** The error to throw, instead of one made from `message`, `code` and `status`. @default a `ChaosError` */
  error?: Error | ChaosFault<Text> | ChaosGenerator<unknown>;
  /** Faults to pick from by weight, in place of a single one. @default none */
  choices?: readonly WeightedChoice<Error | ChaosFault<Text> | boolean | undefined, Text>[];
  /** Runs before the error is thrown. @default the one given for all kinds */
  onFaultInjected?: Observer<{ fault: unknown }>;
}

export interface ChaosOutcomeOptions<
  T = unknown,
  Text extends string = never,
> extends ChaosTrigger<Text> {
  /** The result to return instead of running the attempt. Required, unless there are `choices`. */
  result?: ChaosGenerator<T | undefined> | NonNullable<T> | null;
  /** Results to pick from by weight, in place of `result`. @default none */
  choices?: readonly WeightedChoice<T | null | undefined, Text>[];
  /** Runs before the result is returned. @default the one given for all kinds */
  onOutcomeInjected?: Observer<{ outcome: Outcome<T> }>;
}

export interface ChaosLostAnswerOptions<Text extends string = never> extends ChaosTrigger<Text> {
  /** Runs before the error is thrown. @default the one given for all kinds */
  onAnswerLost?: Observer<{ fault: unknown }>;
}

export interface ChaosBehaviorOptions<Text extends string = never> extends ChaosTrigger<Text> {
  /** The function to run before the attempt, such as one that drops a connection. Required, and awaited. */
  action?: ChaosGenerator<unknown>;
  /** Runs after the action. @default the one given for all kinds */
  onBehaviorInjected?: Observer<object>;
}

/**
 * Each kind is drawn separately, in the order they stand here.
 *
 * @remarks
 * A fault or an outcome ends the attempt. For a latency, fault or outcome, a bare list is short for
 * `{ choices }`, but a list under `result` is the result itself.
 *
 * Where code, a file and variables are merged, a source that gives one form replaces the others.
 * For example, a `status` in a file replaces an `error` function in code, and keeps that fault's
 * `injectionRate` and observer.
 */
export interface ChaosOptions<T = unknown, Text extends string = never>
  extends StrategyOptions, ChaosTrigger<Text> {
  /**
   * Delays the attempt.
   *
   * @remarks
   * `true` waits 30 s.
   *
   * @default none
   */
  latency?: ChaosLatencyOptions<Text> | ChaosLatencyOptions<Text>['delay' | 'choices'] | boolean;
  /** Throws an error instead of running the attempt. `true` throws a `ChaosError`. @default none */
  fault?: ChaosFaultOptions<Text> | ChaosFaultOptions<Text>['error' | 'choices'] | boolean;
  /** Returns a result instead of running the attempt. @default none */
  outcome?:
    | ChaosOutcomeOptions<T, Text>
    | ChaosOutcomeOptions<T, Text>['choices']
    | ChaosGenerator<T | undefined>
    | false;
  /** Runs your code before the attempt. @default none */
  behavior?: ChaosBehaviorOptions<Text> | ChaosBehaviorOptions['action'] | false;
  /**
   * Runs the attempt, and then throws as a reset connection would.
   *
   * @remarks
   * The error is a `ChaosError` with the code `ECONNRESET`. The real result is discarded. A refusal or an
   * abort is no answer, and passes unchanged.
   *
   * Replicas older than 0.4.0 refuse a control that names this option.
   *
   * @default none
   */
  lostAnswer?: ChaosLostAnswerOptions<Text> | boolean;
  /**
   * Returns the random numbers that decide each injection, from 0 up to 1.
   *
   * @default the module's `seed`, or the pipeline's `random`
   */
  randomizer?: () => number;
  /** Runs after an injected wait. @default none */
  onLatencyInjected?: ChaosLatencyOptions['onLatencyInjected'];
  /** Runs before an injected error is thrown. @default none */
  onFaultInjected?: ChaosFaultOptions['onFaultInjected'];
  /** Runs before an injected result is returned. @default none */
  onOutcomeInjected?: ChaosOutcomeOptions<T>['onOutcomeInjected'];
  /** Runs after an injected action. @default none */
  onBehaviorInjected?: ChaosBehaviorOptions['onBehaviorInjected'];
  /** Runs before the error of a lost answer is thrown. @default none */
  onAnswerLost?: ChaosLostAnswerOptions['onAnswerLost'];
}
