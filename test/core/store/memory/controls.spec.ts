import { flush } from '../../../support/clock.js';
import { breaker, memoryFleet, statesOf } from '../../../support/store/fleet.js';

describe('the controls in a MemoryStore', () => {
  it('reach a replica that starts days later', async () => {
    const { join, clock } = memoryFleet();
    const a = await join(breaker());
    await a.control.isolate('pay');
    await clock.advance('72h');
    expect(statesOf(await join(breaker()))).toEqual(['isolated']);
  });

  it('keep each of several updates that replicas make at once', async () => {
    const [a, b] = await memoryFleet().several(2, { retry: true });
    await Promise.all([
      a.update({ retry: { maxRetryAttempts: 7 } }),
      b.update({ retry: { delay: 70 } }),
    ]);
    for (const { pipeline } of [a, b]) {
      const [{ options }] = pipeline.describe().strategies;
      expect(options).toMatchObject({ maxRetryAttempts: 7, delay: 70 });
    }
  });

  it('no longer reach a replica that has closed', async () => {
    const [a, b] = await memoryFleet().several(2, breaker());
    await b.app.close();
    await a.control.isolate('pay');
    await flush();
    expect(statesOf(a, b)).toEqual(['isolated', 'closed']);
  });
});
