import type { Call } from '../call.js';
import { errorsIn, wrappedErrors } from '../failure/causes.js';
import { read } from '../failure/read.js';
import { forbidsRetry } from '../failure/requested-wait.js';
import { isAnyResponse } from '../failure/response.js';
import { isFailure } from '../failure/verdict.js';
import type { Outcome } from '../outcome.js';
import type { Services } from '../services.js';
import { isObject } from '../util/values.js';
import { currentScope } from './ambient.js';
import type { Propagation } from './propagation.js';
import type { Scope } from './scope.js';

/** A call's place among the calls around and inside it. Without propagation, a call has none. */
export class Nesting {
  /** It has been retried or hedged, or refused that by a budget, and has had no answer since. */
  retriesSpent = false;
  /** One of its attempts has succeeded. */
  hasSucceeded = false;
  /** What calls inside this one have spent their retries on. Weak, since a batch job may make millions. */
  private spent: WeakSet<object> | undefined = undefined;
  private lastSpentValue: { readonly value: unknown } | undefined = undefined;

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

  /** Whether the calls around this one need to hear how it has ended, if that was with this result. */
  mustReport(result: unknown): boolean {
    return this.retriesSpent || isAnyResponse(result);
  }

  /** Tells the calls and the request around this call, if trying again has been done or forbidden. */
  ended(call: Call, outcome: Outcome): void {
    if (!this.propagation.retries) return;
    if (!this.retriesSpent && !(forbidsRetry(outcome) && isFailure(outcome))) return;
    // The same call goes on there, outside somebody else's decorator.
    const rest = call.options.continues?.call.nesting;
    if (rest) rest.retriesSpent = true;
    else this.around?.noteSpent(failuresIn(outcome));
  }
}

/** A result that is no response comes from a fallback, and is nothing to recognise further out. */
function failuresIn(outcome: Outcome): unknown[] {
  if (!outcome.ok) return [outcome.error];
  const { result } = outcome;
  return isAnyResponse(result) ? [result, read(result, 'headers')].filter(isObject) : [];
}
