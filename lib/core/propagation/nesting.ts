import type { Call } from '../call.js';
import type { AttemptContext, Context } from '../context.js';
import { errorsIn, wrappedErrors } from '../failure/causes.js';
import { read } from '../failure/read.js';
import { forbidsRetry } from '../failure/requested-wait.js';
import { isAnyResponse } from '../failure/response.js';
import { isFailure } from '../failure/verdict.js';
import type { Outcome } from '../outcome.js';
import type { Services } from '../services.js';
import { isObject } from '../util/values.js';
import { currentlyRead, currentScope, inScope, readOn, type StreamHoldings } from './ambient.js';
import { AttemptScope } from './attempt-scope.js';
import type { Propagation } from './propagation.js';
import { isSendersDeadline, NEARLY } from './request-scope.js';
import type { Scope } from './scope.js';

/** A call's place among the calls around and inside it. Without propagation, a call has none. */
export class Nesting {
  /**
   * `spent`: it has been retried or hedged, or refused that by a budget, and has had no answer since.
   * `if it fails`: a user's strategy has repeated it, whose idea of an answer we do not know.
   */
  private retries: 'unspent' | 'spent' | 'if it fails' = 'unspent';
  /** One of its attempts has succeeded. */
  hasSucceeded = false;
  /** What calls inside this one have spent their retries on. Weak, since a batch job may make millions. */
  private spent: WeakSet<object> | undefined = undefined;
  private lastSpentValue: { readonly value: unknown } | undefined = undefined;
  /** What the stream holds whose reader makes this call. */
  readonly read = currentlyRead();
  private lent: StreamHoldings | undefined = undefined;

  private constructor(
    readonly propagation: Propagation,
    readonly around: Scope | undefined,
  ) {}

  static of({ propagation: own }: Services): Nesting | undefined {
    if (!own) return undefined;
    const around = currentScope();
    const propagation = own === 'inherited' ? around?.propagation : own;
    return propagation && new Nesting(propagation, around);
  }

  /** What this call, which is a stream, holds. */
  get holdings(): StreamHoldings {
    return (this.lent ??= []);
  }

  /** To be called, synchronously, from the code that reads this call's stream. */
  noteReader(): void {
    if (this.propagation.reentry) readOn(this.holdings);
  }

  /** Runs an attempt in a scope of its own, where the calls that it makes can find it. */
  attempt(run: () => Promise<unknown>, attempt: AttemptContext): Promise<unknown> {
    const scope = new AttemptScope(this, attempt);
    const result = inScope(scope, run, undefined);
    result.then(scope.succeeded.bind(scope), scope.failed.bind(scope));
    return result;
  }

  /**
   * Whether the deadline of a request's sender may be what ended an attempt. Any client can set one,
   * so such an outcome must not count against the dependency.
   */
  ranIntoDeadline(outcome: Outcome, context: Context): boolean {
    if (!outcome.ok && isSendersDeadline(outcome.error)) return true;
    // Shielded or shared work may go on past that deadline, and then its outcome is its own.
    return (this.around?.sendersTimeLeft() ?? Infinity) < NEARLY && context.timeLeft() < NEARLY;
  }

  noteRepeat(): void {
    if (this.retries === 'unspent') this.retries = 'if it fails';
  }

  noteRetriesSpent(): void {
    this.retries = 'spent';
  }

  noteAnswer(): void {
    this.retries = 'unspent';
  }

  /** Whether this call has spent its own retries, if it ends with this outcome. */
  hasSpentRetries(outcome: Outcome): boolean {
    return this.retries === 'spent' || (this.retries === 'if it fails' && isFailure(outcome));
  }

  /** Whether a call inside this one has spent its retries on this. */
  isSpent(outcome: Outcome): boolean {
    if (!this.propagation.retries) return false;
    const value = outcome.ok ? outcome.result : outcome.error;
    const { spent, lastSpentValue: last } = this;
    if (!isObject(value)) return last !== undefined && last.value === value;
    if (!spent) return false;
    // An error that was made from a response keeps the response, or its headers.
    return [value, ...errorsIn(value)]
      .flatMap((it) => [...wrappedErrors(it)])
      .flatMap((link) => [link, read(link, 'response'), read(link, 'headers')])
      .some((it) => isObject(it) && spent.has(it));
  }

  remember(failures: readonly unknown[]): void {
    for (const value of failures) {
      if (isObject(value)) (this.spent ??= new WeakSet()).add(value);
      else this.lastSpentValue = { value };
    }
  }

  /** Tells the calls and the request around this call, if trying again has been done or forbidden. */
  ended(call: Call, outcome: Outcome): void {
    if (!this.propagation.retries) return;
    const mayForbid = !outcome.ok || isAnyResponse(outcome.result);
    const isForbidden = mayForbid && forbidsRetry(outcome) && isFailure(outcome);
    if (!isForbidden && !this.hasSpentRetries(outcome)) return;
    // The same call goes on there, outside somebody else's decorator.
    const rest = call.options.continues?.call.nesting;
    if (rest) rest.noteRetriesSpent();
    else this.around?.noteSpent(failuresIn(outcome));
  }
}

/** A result that is no response comes from a fallback, and is nothing to recognise further out. */
function failuresIn(outcome: Outcome): unknown[] {
  if (!outcome.ok) return [outcome.error];
  const { result } = outcome;
  return isAnyResponse(result) ? [result, read(result, 'headers')].filter(isObject) : [];
}
