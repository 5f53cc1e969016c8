// What may outlive a job (timers and sockets made inside it), and what may not (its objects).
import { Agent } from 'node:http';
import { sleep } from '../dependency.js';
import { count, fail } from '../ledger.js';

const HOUR = 3_600_000;

/** Keeps its sockets, each in the async context of the attempt that opened or last used it. */
export const upstreamAgent = new Agent({ keepAlive: true });
const timers = [];
let watched = [];

/** Has `expectCollected` look for the object. */
export function watch(what, job, object) {
  watched.push({ what: `${what} in "${job.lane.name}"`, ref: new WeakRef(object) });
}

// Not a closure, so that a timer holds nothing but its async context.
function tick() {}

/** As a client library does when it is first used: starts a timer, which stays in the current scope. */
export function startLongLivedTimer() {
  timers.push(setInterval(tick, HOUR).unref());
}

async function collectGarbage() {
  // A `WeakRef` keeps its object until the end of the turn, and finalizers let go of more later.
  for (let round = 0; round < 3; round++) {
    await sleep(1);
    globalThis.gc();
  }
}

/** Checks that the watched objects are gone while the timers and sockets live, and then ends the timers. */
export async function expectCollected() {
  await collectGarbage();
  const kept = {};
  for (const { what, ref } of watched) {
    if (ref.deref()) kept[what] = (kept[what] ?? 0) + 1;
    else count('object collected');
  }
  if (Object.keys(kept).length) fail('objects outlived their call or request', kept);
  watched = [];
  Object.values(upstreamAgent.freeSockets)
    .flat()
    .forEach(() => count('socket outlived its attempt'));
  for (const timer of timers.splice(0)) {
    count('timer outlived its attempt');
    clearInterval(timer);
  }
}
