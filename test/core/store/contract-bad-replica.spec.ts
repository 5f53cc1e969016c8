import { setTimeout as sleep } from 'node:timers/promises';
import { MemoryStore } from 'nestjs-resilience-pipelines';
import { allBecome, breakerOf, sharedBreaker } from '../../support/breakers.js';
import { FakeClock } from '../../support/clock.js';
import { start } from '../../support/nest.js';
import { eachStore } from '../../support/stores.js';
import { until } from '../../support/until.js';

const MODES = [
  ['a ratio of 50%', { failureRatio: 0.5, minimumThroughput: 10 }],
  ['a ratio that one replica in six exceeds', { failureRatio: 0.1, minimumThroughput: 30 }],
  ['a run of failures', { consecutiveFailures: 5 }],
] as const;

eachStore('a shared breaker with one bad replica', ({ replica }) => {
  async function fleet(size, options) {
    const all = [];
    while (all.length < size) all.push(breakerOf(await replica(sharedBreaker(options))));
    // The others hear of the last one through the store.
    await sleep(30);
    return all;
  }

  describe.each(MODES)('under %s', (_, options) => {
    it('opens only that one, and then all in a real outage', async () => {
      const [bad, idle, ...healthy] = await fleet(6, options);
      for (let round = 0; round < 10; round++) {
        await Promise.all(healthy.map((it) => it.succeed(3)));
        await sleep(15);
        await bad.fail(3);
      }
      await sleep(250);
      expect([bad, idle, ...healthy].map((it) => it.changes().length)).toEqual([1, 0, 0, 0, 0, 0]);

      await Promise.all(healthy.map((it) => it.fail(40)));
      await allBecome('open', idle);
      expect(bad.changes()).toEqual(['Opened']);
    });
  });

  it('is not opened by a stray failure elsewhere', async () => {
    const [bad, healthy] = await fleet(2, { failureRatio: 0.2, minimumThroughput: 50 });
    await healthy.succeed(60);
    await sleep(50);
    await bad.fail(40);
    await sleep(150);
    await healthy.fail();
    await sleep(250);
    expect([bad.changes(), healthy.changes()]).toEqual([[], []]);
  });

  it('lets that one probe and close by itself, and closes it by hand', async () => {
    const breakDuration = ({ halfOpenAttempts }) => (halfOpenAttempts ? '1h' : 30);
    const [bad, healthy] = await fleet(2, { consecutiveFailures: 2, breakDuration });
    await healthy.succeed();
    await sleep(150);
    await bad.fail(2);
    await (await bad.hold()).pass();
    await bad.fail(2);
    await (await bad.hold()).fail();
    await sleep(150);
    await healthy.control.close('pay');
    await allBecome('closed', bad);
    const cycle = ['Opened', 'HalfOpened'];
    expect(bad.changes()).toEqual([...cycle, 'Closed', ...cycle, 'Opened', 'Closed']);
    expect(healthy.changes()).toEqual([]);
  });

  it('does not let it open the circuits of tenants that only it has seen', async () => {
    const [bad, healthy] = await fleet(2, { consecutiveFailures: 2 });
    await healthy.succeed(1, { partition: 'busy' });
    for (const partition of ['busy', 'quiet']) {
      await sleep(120);
      await bad.fail(2, { partition });
    }
    await sleep(250);
    expect([bad.changes(), healthy.changes()]).toEqual([['Opened', 'Opened'], []]);
  });

  it("does not let it reopen what another's probe has closed, though it fails first", async () => {
    const [bad, healthy] = await fleet(2, { consecutiveFailures: 2, breakDuration: 100 });
    await bad.fail(2);
    await until(() => healthy.changes().length > 0);
    await (await healthy.hold()).pass();
    await allBecome('closed', bad, healthy);
    await bad.fail(2);
    await sleep(250);
    expect(healthy.changes()).toEqual(['Opened', 'HalfOpened', 'Closed']);
    expect(bad.pipeline.circuitState).not.toBe('closed');
  });
});

describe('a replica whose probe has failed', () => {
  it.each([
    ['lets another go first', 1, ['ok']],
    ['probes a second later if no other does', 0, ['failed']],
  ])('%s', async (_, otherCalls, results) => {
    const [clock, store] = [new FakeClock(), new MemoryStore()];
    const options = { clock, store, ...sharedBreaker({ consecutiveFailures: 1 }) };
    const [bad, other] = [breakerOf(await start(options)), breakerOf(await start(options))];
    await bad.fail();
    await clock.advance(0);
    await clock.advance(60_000);
    expect(await bad.fail()).toEqual(['failed']);
    await clock.advance(60_000);
    expect(await bad.fail()).toEqual(['CIRCUIT_OPEN']);
    await clock.advance(otherCalls ? 0 : 1000);
    expect(await (otherCalls ? other.succeed() : bad.fail())).toEqual(results);
  });
});
