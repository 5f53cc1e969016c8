/**
 * An upper limit: `Infinity` if there is none, and `'function'` if the user's code decides it, as a
 * `timeout` function, a `delayGenerator`, an `actionGenerator` or a custom strategy does.
 */
export type Bound = number | 'function';

/** What no call exceeds. The time in the user's hooks and fallbacks, and chaos, are not counted. */
export interface Bounds {
  /** Milliseconds until the caller has an outcome. */
  readonly time: Bound;
  readonly attempts: Bound;
}

/** What a strategy needs to know to give the bounds of a call through it. */
export interface BoundsQuery {
  /**
   * Whether the dependency sends `Retry-After`. That replaces a retry's delay, so it can lengthen a
   * call, or fit more attempts into a `totalTimeout`.
   */
  readonly retryAfter: boolean;
  /** The shortest timeout further out. */
  readonly deadline: number;
  /** The bounds of the strategies further in, under that deadline or another. */
  inside(this: void, deadline?: number): Bounds;
}

export function delayedBy(wait: number, { time, attempts }: Bounds): Bounds {
  return { time: sum(wait, time), attempts };
}

export function sum(a: Bound, b: Bound): Bound {
  if (a === Infinity || b === Infinity) return Infinity;
  return a === 'function' || b === 'function' ? 'function' : a + b;
}

export function times(count: number, each: Bound): Bound {
  return each === 'function' ? each : count * each;
}
