// The work that the pipelines protect: mostly quick, sometimes broken, and always checking.
import { AsyncLocalStorage } from 'node:async_hooks';
import { Observable } from 'rxjs';
import { count, fail } from './ledger.js';

/** The length of every attempt's timeout, in milliseconds. */
export const TIMEOUT = 20;
export const ambient = new AsyncLocalStorage();
// Made once, as stack traces would be most of the run's cost.
export const FAULT = new Error('The dependency is down');
export const NOT_FOUND = Object.assign(new Error('No such thing'), { status: 404 });
/** What must be back at zero whenever the load has drained. */
export const open = { attempts: 0, subscriptions: 0, results: 0 };

let tick;
/** The event loop's next turn. */
export const nextTurn = () =>
  (tick ??= new Promise((resolve) => setImmediate(() => resolve((tick = undefined)))));
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** A number in [0, 1) that depends on its arguments alone, so timing changes no call's lot. */
export function draw(seed, id, purpose) {
  let bits = Math.imul(seed + 1, 0x9e3779b1) ^ Math.imul(id, 0x85ebca6b) ^ (purpose << 24);
  bits = Math.imul(bits ^ (bits >>> 16), 0x7feb352d);
  bits = Math.imul(bits ^ (bits >>> 15), 0x846ca68b);
  return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
}

/** Must be closed exactly once: by the caller who gets it, or else by the library. */
export class Result {
  closed = false;

  constructor(call) {
    this.id = call.id;
    open.results++;
  }

  close() {
    if (this.closed) fail('a result was released twice, or released and returned', this.id);
    else open.results--;
    this.closed = true;
  }

  [Symbol.dispose]() {
    count('discarded result released');
    this.close();
  }
}

function untilAborted(signal) {
  return new Promise((_, reject) => {
    if (signal.aborted) reject(signal.reason);
    else signal.addEventListener('abort', () => reject(signal.reason), { once: true });
  });
}

function enter(call) {
  const { lane } = call;
  if (call.tracked) {
    count('async context checked');
    if (ambient.getStore() !== call) fail("work ran in another call's async context", lane.name);
  }
  if (++call.attempts > (lane.attempts ?? 1)) fail('too many attempts', lane.name);
  if (call.isolation?.holds) fail('work ran through an isolated circuit', lane.name);
  if (call.abortedBefore) fail('work ran for a signal that was already aborted', lane.name);
  lane.limit?.enter(call);
  open.attempts++;
}

function leave(call) {
  call.lane.limit?.leave?.(call);
  open.attempts--;
}

const lotOf = (call) => draw(call.seed, call.id, 8 + call.attempts);

async function behave(call, context, lot = lotOf(call)) {
  const { lane } = call;
  if (lot < 0.005) {
    count('hang that ignores its signal');
    await sleep(TIMEOUT * 2);
  } else if (lot < 0.008 && lane.timed) {
    count('hang that obeys its signal');
    await untilAborted(context.signal);
  } else if (lot < (lane.slowShare ?? 0.1)) await nextTurn();
  if (lot > 0.97 || call.inOutage) throw lot > 0.995 ? NOT_FOUND : FAULT;
}

export async function work(call, context) {
  enter(call);
  try {
    // Work that never ends would rightly keep a bulkhead's slot for ever.
    if (call.lane.timed && !call.lane.limit && draw(call.seed, call.id, 7) < 0.002) {
      count('hang that never ends');
      return new Promise(() => {});
    }
    const lot = lotOf(call);
    await behave(call, context, lot);
    // All late results are disposable, and some of the prompt ones.
    const disposable = lot < 0.2 && !call.lane.sharesResults;
    return disposable ? new Result(call) : { id: call.id, key: call.key };
  } finally {
    leave(call);
  }
}

export function stream(call, context) {
  return new Observable((subscriber) => {
    enter(call);
    open.subscriptions++;
    const end = () => {
      leave(call);
      open.subscriptions--;
    };
    let ended = false;
    const endOnce = () => ended || ((ended = true), end());
    behave(call, context).then(
      () => {
        subscriber.next({ id: call.id });
        subscriber.next({ id: call.id });
        endOnce();
        subscriber.complete();
      },
      (error) => {
        endOnce();
        subscriber.error(error);
      },
    );
    return endOnce;
  });
}
