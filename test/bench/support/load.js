/**
 * Keeps `inFlight` calls going for `ms`. A call that rejects fails the run, so only successes count.
 * @param batch Calls between looks at the clock, which costs as much as a fast call.
 */
export async function load(call, { ms, inFlight = 1, batch = 1 }) {
  const start = performance.now();
  let calls = 0;
  const lane = async () => {
    while (performance.now() - start < ms) {
      for (let count = 0; count < batch; count++) await call();
      calls += batch;
      // Timers and sockets get their turn, so that background work is part of the cost.
      if (batch > 1) await new Promise(setImmediate);
    }
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
  return { calls, seconds: (performance.now() - start) / 1000 };
}

/** Milliseconds on a clock that all processes of one machine have in common. */
export const machineTime = () => Number(process.hrtime.bigint()) / 1e6;
