import { cold, timedOut, unavailable, warm } from './support.js';

// Unless a test says otherwise, the ceiling is 100 slots and the target 500 ms.

/** An application whose limit has been cut to 20. */
async function lowered(definition?) {
  const app = await warm(definition);
  await app.round([40, 1000]);
  return app;
}

/** One that has had a single good batch since, which is no calm. Its limit is 46. */
async function unsettled(definition?) {
  const app = await lowered(definition);
  await app.round([20, 100]);
  return app;
}

describe('a cut of the adaptive limit', () => {
  it.each([
    [550, 36],
    [1000, 20],
    [5000, 16],
  ])('takes 40 slots in use at %i ms to %i', async (latency, limit) => {
    expect(await (await warm()).round([40, latency])).toBe(limit);
  });

  it('is deeper each time in a row', async () => {
    const { round } = await warm();
    const limits = [await round([100, 625]), await round([80, 625]), await round([58, 625])];
    expect(limits).toEqual([80, 58, 37]);
  });

  it('leaves as many slots as were served without a rejection or a timeout', async () => {
    for (const loss of [unavailable, timedOut]) {
      expect(await (await warm()).round([20, 100, loss], [20, 100])).toBe(20);
    }
  });

  it('goes by the latency alone in a steady overload, and gets no deeper', async () => {
    const { rounds } = await unsettled();
    expect(await rounds(3, [40, 640])).toEqual([32, 25, 20]);
    expect(await (await unsettled()).round([40, 5000])).toBe(17);
  });

  it('goes by the losses there too', async () => {
    expect(await (await unsettled()).round([20, 100, unavailable], [20, 100])).toBe(20);
  });
});

describe('a rise of the adaptive limit', () => {
  it.each([
    [10, 81],
    [125, 41],
    [490, 21],
    [500, 20],
    [520, 20],
  ])('takes 20 slots at %i ms to %i', async (latency, limit) => {
    expect(await (await lowered()).round([20, latency])).toBe(limit);
  });

  it('is slow until two batches have had no rejection', async () => {
    const { round, rounds } = await warm();
    await round([20, 0, unavailable], [20, 100]);
    expect(await round([1, 0, unavailable], [19, 100])).toBe(24);
    expect(await rounds(3, [20, 100])).toEqual([29, 34, 77]);
  });

  it('is quick after timeouts, and after latency with a stray rejection', async () => {
    const [timeouts, stray] = [await warm(), await warm()];
    await timeouts.round([20, 100, timedOut], [20, 100]);
    await stray.round([1, 0, unavailable], [39, 1000]);
    expect([await timeouts.round([20, 125]), await stray.round([20, 125])]).toEqual([41, 41]);
  });
});

describe('a dependency that is as slow at half the concurrency', () => {
  it('gets its slots back, and a target with room above that latency', async () => {
    const { round, rounds } = await warm();
    expect(await rounds(4, [40, 600])).toEqual([33, 25, 17, 100]);
    expect([await round([40, 950]), await round([40, 2000])]).toEqual([100, 20]);
  });

  it('does so even against a given target', async () => {
    const { rounds } = await cold({ adaptive: { targetLatency: 500 } });
    expect(await rounds(4, [40, 2000])).toEqual([16, 100, 100, 100]);
  });

  it.each([
    [1650, 100],
    [1550, 6],
  ])('has 2000 ms fall by under a fifth: at %i the limit is %i', async (latency, limit) => {
    const { round } = await warm();
    await round([40, 2000]);
    expect(await round([16, latency])).toBe(limit);
  });

  it('is also known by a later batch of twice the concurrency', async () => {
    const { round } = await warm({ adaptive: { minLimit: 60 } });
    expect([await round([20, 1000]), await round([60, 1000])]).toEqual([60, 100]);
  });

  it('is not believed of one that gets slower with more', async () => {
    const { round } = await warm({ adaptive: { minLimit: 60 } });
    expect([await round([20, 1000]), await round([60, 2000])]).toEqual([60, 60]);
  });

  it('is not believed while it may still be serving calls that timed out', async () => {
    const { round } = await warm();
    expect(await round([32, 1000, timedOut], [48, 1000])).toBe(40);
    expect(await round([14, 1000, timedOut], [22, 1000])).toBe(16);
  });

  it('is believed in spite of a few timeouts', async () => {
    const { round } = await warm();
    await round([4, 1000, timedOut], [76, 1000]);
    expect(await round([36, 1000])).toBe(100);
  });

  it.each([
    ['five batches with slots and time to spare', 5, [15, 100], true],
    ['four such batches', 4, [15, 100], false],
    ['batches that took every slot', 8, [100, 100], false],
    ['batches near the target', 8, [15, 400], false],
  ])('is believed, or not, after a cut and %s', async (_, count, group: any, isBelieved) => {
    const { round, rounds } = await lowered();
    await rounds(count, group);
    await round([34, 1000]);
    expect((await round([15, 1000])) === 100).toBe(isBelieved);
  });

  it('is believed after half a minute without calls', async () => {
    const { round, limitAfter } = await lowered();
    await limitAfter(30_000);
    expect([await round([40, 1000]), await round([16, 1000])]).toEqual([20, 100]);
  });
});

describe('a dependency that rejects the same share at half the concurrency', () => {
  const rejecting = (lost: number, of: number): any[] => [
    [lost, 100, unavailable],
    [of - lost, 100],
  ];

  it('gets its slots back, calm or not, until it rejects more', async () => {
    for (const { round } of [await warm(), await unsettled()]) {
      expect(await round(...rejecting(16, 40))).toBe(24);
      expect(await round(...rejecting(6, 15))).toBe(100);
      expect(await round(...rejecting(60, 100))).toBe(100);
      expect(await round(...rejecting(70, 100))).toBe(40);
    }
  });

  it('is compared across a batch that happened to lose few', async () => {
    const { round } = await warm();
    await round(...rejecting(32, 80));
    await round(...rejecting(4, 40));
    expect(await round(...rejecting(12, 30))).toBe(100);
  });

  it('is not compared across a batch that lost none', async () => {
    const { round } = await warm();
    await round(...rejecting(32, 80));
    await round([40, 100]);
    expect(await round(...rejecting(12, 30))).toBe(18);
  });

  it.each([
    ['far fewer', rejecting(56, 80), rejecting(9, 30)],
    ['nearly all the second time', rejecting(56, 80), rejecting(27, 30)],
    ['nearly all the first time', rejecting(72, 80), rejecting(21, 30)],
  ])('is not one that rejects %s', async (_, first, second) => {
    const { round } = await warm();
    await round(...first);
    expect(await round(...second)).toBeLessThan(30);
  });
});

describe('an adaptive limit that slow calls hold at its minimum', () => {
  const floored = (definition = {}) => unsettled({ adaptive: { minLimit: 20 }, ...definition });

  it('loosens its target by half after three batches there, and doubles', async () => {
    const { round, rounds } = await floored();
    expect(await rounds(7, [40, 700])).toEqual([29, 21, 20, 20, 40, 81, 100]);
    expect([await round([40, 750]), await round([40, 1500])]).toEqual([100, 21]);
  });

  it('stops doubling when latency follows, or after a cut', async () => {
    const [following, cut] = [await floored(), await floored()];
    await following.rounds(3, [40, 2000]);
    await following.rounds(1, [20, 2000]);
    await cut.rounds(5, [40, 700]);
    await cut.round([40, 1000]);
    expect(await cut.round([30, 700])).toBe(33);
    expect(following.limit()).toBe(40);
    expect(await following.round([40, 2450])).toBe(41);
  });

  it('does not loosen it again for a latency a little beyond that', async () => {
    const { rounds } = await floored();
    await rounds(7, [40, 700]);
    expect((await rounds(12, [40, 900])).slice(4)).toEqual(Array(8).fill(20));
  });

  it('does for one far beyond it', async () => {
    const { round, rounds } = await floored();
    await rounds(7, [40, 700]);
    expect(await rounds(6, [40, 2000])).toEqual([20, 20, 20, 40, 81, 100]);
    expect(await round([40, 3125])).toBe(33);
  });

  it('loosens it to no more than half the timeout', async () => {
    const { round, rounds } = await floored({ timeout: 1300 });
    expect((await rounds(9, [40, 600])).at(-1)).toBe(100);
    expect(await round([40, 1250])).toBe(21);
  });

  it('loosens it for a latency just under the target too, which would not let it rise', async () => {
    const { rounds } = await lowered({ adaptive: { minLimit: 20 } });
    expect(await rounds(3, [20, 500])).toEqual([20, 20, 40]);
  });

  it('starts to count again after a batch that says nothing', async () => {
    const { round, rounds } = await floored();
    await rounds(3, [40, 2000]);
    await round([5, 2000, timedOut], [15, 2000]);
    expect(await rounds(3, [20, 2000])).toEqual([20, 20, 40]);
  });

  it('comes to tolerate rejections, unless nearly all calls get one', async () => {
    const [some, most] = [await floored(), await floored()];
    const limits = await some.rounds(6, [10, 100, unavailable], [10, 100]);
    expect([...limits.slice(0, 4), limits.at(-1)]).toEqual([20, 20, 20, 40, 100]);
    expect(await some.round([80, 100, unavailable], [20, 100])).toBe(40);
    expect(await most.rounds(6, [16, 100, unavailable], [4, 100])).toEqual(Array(6).fill(20));
  });
});
