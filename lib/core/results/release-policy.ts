import type { Context } from '../context.js';
import { statusOfResult } from '../failure/response.js';
import type { Host } from '../host.js';
import { afterPendingOutcomes } from '../util/microtasks.js';
import { type Callback, isObject } from '../util/values.js';
import { isReleasable, isRetained, release } from './release.js';

/** Frees a result that no caller will get; `true` is the built-in way, and `false` frees nothing. */
export type Release<T = unknown> = Callback<T> | boolean;

/** How often each object has been returned to a caller, by any pipeline. */
const timesGiven = new WeakMap<object, number>();
/** Late results that are about to be freed. Several abandoned attempts may produce the same one. */
const pending = new WeakSet<object>();

const countOf = (result: unknown): number => timesGiven.get(result as object) ?? 0;

/** Frees one pipeline's discarded results, except those that a caller may be using. */
export class ReleasePolicy {
  constructor(
    private readonly how: Release = true,
    private readonly host?: Host,
  ) {}

  /** To be called with each result on its way to the caller. Returns it. */
  readonly give = (result: unknown): unknown => {
    if (typeof this.how === 'function' ? isObject(result) : isReleasable(result)) {
      timesGiven.set(result as object, countOf(result) + 1);
    }
    return result;
  };

  /** To be called with each result that will not reach its caller. */
  discard(result: unknown, context: Context): void {
    if (!context.aborted || !isObject(result)) return this.free(result, context);
    if (pending.has(result) || (typeof this.how !== 'function' && !isReleasable(result))) return;
    // The attempt was abandoned, and a live call may be awaiting the same promise. Let it finish.
    const given = countOf(result);
    pending.add(result);
    void afterPendingOutcomes().then(() => {
      pending.delete(result);
      if (countOf(result) === given) this.free(result, context);
    });
  }

  private free(result: unknown, context: Context): void {
    const { how } = this;
    if (how === false || result === undefined || result === null || isRetained(result)) return;
    // A pool lends the same client again and again, so an earlier caller no longer has it.
    if (how !== true) return void this.host?.notify(() => how(result), { context });
    // A socket that a caller once got may be in use for ever. A response belongs to one request, so
    // its earlier "caller" was this very attempt, calling through another pipeline.
    if (countOf(result) === 0 || statusOfResult(result) !== undefined) release(result);
  }
}
