import type { Context } from './context.js';
import type { Verdict } from './failure/verdict.js';
import type { Outcome } from './outcome.js';
import type { StrategyInstance } from './strategy.js';
import type { RepeatOptions } from './strategy-context.js';

export type RepeatStart = NonNullable<RepeatOptions['start']>;

/**
 * What an HTTP client or a handler's transport knows about a call, and its strategies cannot see.
 * Strategies get the answers from their context.
 */
export interface CallRules {
  readonly endpoints?: EndpointChooser | undefined;
  mayRepeat(outcome: Outcome | undefined, start: RepeatStart): boolean;
  /** @param byMethod The result would come from a method, which gets the handler's arguments. */
  mayReplace?(outcome: Outcome, byMethod: boolean): boolean;
  /** Corrects the verdict that the outcome would get by itself. */
  verdictOn?(outcome: Outcome, verdict: Verdict): Verdict;
  /** True for an outcome that our own side may have caused, such as the 404 of a repeated DELETE. */
  isOwnDoing?(outcome: Outcome): boolean;
  /** True for an answer that only says that an earlier attempt is still at work. */
  isBusy?(outcome: Outcome): boolean;
  /** Settles as the work would after the response that an injected fault stands for, if it does. */
  asResponse?(fault: unknown): Promise<unknown> | undefined;
  /** What a log line says about the call, beside its `operationKey`. */
  logFields?(context: Context): Record<string, string>;
  /** Told of each outcome that a strategy keeps from the caller. */
  discarded(outcome: Outcome, context: Context): void;
}

/** A layer that chooses where each attempt goes. */
export interface EndpointChooser extends StrategyInstance {
  /** The endpoint chosen for the attempt, as a partition key. */
  keyOf(context: Context): string;
  /** As that of the context, for the endpoint to which the next attempt would go. */
  requestedWait(longest: number): number | undefined;
}
