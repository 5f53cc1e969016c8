import { AdaptiveLimit } from '../../../lib/strategies/bulkhead/adaptive-limit.js';

/** A limit of 100, whose attempts have a timeout of one second. */
function limitWith(range = {}) {
  let now = 0;
  const clock = { now: () => now, schedule: () => () => {} };
  const limit = new AdaptiveLimit({ permitLimit: 100, minLimit: 2, ...range }, clock);
  const start = (count: number) => Array.from({ length: count }, () => limit.start(1000));
  const answer = (attempts: number[], latency: number) => {
    for (const attempt of attempts) {
      limit.end();
      limit.answered(attempt, latency);
    }
  };
  const timeOut = (attempts: number[]) => {
    for (const attempt of attempts) {
      limit.end();
      limit.timedOut(attempt, 1000);
    }
  };
  const wait = (ms: number) => void (now += ms);
  /** So many attempts start together, and are answered together. */
  const serve = (count: number, latency: number) => {
    const attempts = start(count);
    wait(latency);
    answer(attempts, latency);
  };
  return { limit, start, answer, timeOut, wait, serve };
}

describe("the adaptive limit's rule", () => {
  it('cuts to a tenth of the load at the tenth timeout without an answer', () => {
    const { limit, start, timeOut, wait } = limitWith();
    const attempts = start(80);
    wait(1000);
    timeOut(attempts.slice(0, 9));
    expect(limit.value).toBe(100);
    timeOut(attempts.slice(9, 10));
    expect(limit.value).toBe(8);
  });

  it('does not cut again for attempts that started before the cut', () => {
    const { limit, start, answer, timeOut, wait } = limitWith({ targetLatency: 300 });
    const attempts = start(80);
    wait(1000);
    timeOut(attempts.slice(0, 50));
    answer(attempts.slice(50), 1000);

    expect(limit.value).toBe(8);
  });

  it.each([
    [100, 100],
    [600, 4.1],
  ])('judges timeouts after a later attempt took %i ms with a limit of %d', (latency, expected) => {
    const { limit, start, timeOut, wait, serve } = limitWith();
    const hanging = start(40);
    serve(1, latency);
    wait(1000 - latency);
    timeOut(hanging);

    expect(limit.value).toBeCloseTo(expected);
  });

  it("cuts to what fits the target by Little's law, whatever the quiet time before", () => {
    const { limit, wait, serve } = limitWith({ targetLatency: 300 });
    serve(20, 100);
    wait(5000);
    serve(20, 400);

    // 50 answers a second, each within two thirds of 300 ms.
    expect(limit.value).toBeCloseTo(10);
  });

  it('does not blame load for a latency that the dependency has always had', () => {
    const { limit, serve } = limitWith({ targetLatency: 300 });
    serve(20, 400);
    serve(20, 590);
    expect(limit.value).toBe(100);
  });

  it('waits for 20 answers before it judges their latency', () => {
    const { limit, serve } = limitWith({ targetLatency: 300 });
    serve(20, 100);
    serve(19, 400);
    expect(limit.value).toBe(100);
  });

  it('leaves slow answers alone while none times out and no backlog builds', () => {
    const { limit, serve } = limitWith();
    serve(20, 100);
    serve(20, 900);
    expect(limit.value).toBe(100);
  });

  it.each([
    [20, false],
    [60, true],
  ])('with doubled latency and %i attempts behind, cuts before any timeout: %p', (behind, cuts) => {
    const { limit, start, answer, wait, serve } = limitWith();
    serve(20, 100);
    const attempts = start(20);
    start(behind);
    wait(400);
    answer(attempts, 400);

    // 50 answers a second work off 35 attempts in 70% of the timeout.
    expect(limit.value).toBeCloseTo(cuts ? 16.67 : 100, 1);
  });

  it('grows only while a third of it is in use, and at most doubles', () => {
    const { limit, serve } = limitWith({ targetLatency: 300 });
    serve(20, 100);
    serve(20, 400);
    for (let count = 0; count < 20; count++) serve(1, 10);
    expect(limit.value).toBeCloseTo(10);
    serve(10, 10);
    expect(limit.value).toBeCloseTo(20.5);
  });

  it('is lifted once nothing has confirmed it for 30 s', () => {
    const { limit, wait, serve } = limitWith({ targetLatency: 300 });
    expect(limit.isLowered).toBe(false);
    serve(20, 100);
    serve(20, 400);
    wait(29_999);
    expect(limit.isLowered).toBe(true);
    wait(1);
    limit.reconfigure();
    expect(limit.value).toBe(100);
  });
});
