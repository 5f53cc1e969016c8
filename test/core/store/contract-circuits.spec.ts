import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { CircuitBreakerManualControl } from 'nestjs-resilience-pipelines';
import { allBecome, breakerOf, sharedBreaker } from '../../support/breakers.js';
import { errorOf } from '../../support/calls.js';
import { eachStore } from '../../support/stores.js';
import { until } from '../../support/until.js';

jest.setTimeout(30_000);

/** Long enough for every batch to be sent and judged, where a test expects no change. */
const batches = () => sleep(350);
const brief = { consecutiveFailures: 1, breakDuration: 50 };

eachStore('a shared circuit breaker', ({ replica }) => {
  const join = async (options) => breakerOf(await replica(sharedBreaker(options)));
  const fleet = (size, options) => Promise.all(Array.from({ length: size }, () => join(options)));

  describe('counting', () => {
    it('opens every circuit on failures that no replica has enough of, and says so once', async () => {
      const onOpened = jest.fn();
      const all = await fleet(4, { minimumThroughput: 9, failureRatio: 0.5, onOpened });
      for (const each of all.slice(0, 3)) await each.fail(3);
      await allBecome('open', ...all);
      await batches();
      for (const each of all) {
        expect(await each.succeed()).toEqual(['CIRCUIT_OPEN']);
        expect(each.changes()).toEqual(['Opened']);
      }
      expect(onOpened).toHaveBeenCalledTimes(4);
      expect(onOpened.mock.calls).toContainEqual([
        { context: undefined, outcome: undefined, isManual: false, breakDuration: 60_000 },
      ]);
    });

    it("weighs failures against other replicas' successes", async () => {
      const [a, b, c] = await fleet(3, { minimumThroughput: 6, failureRatio: 0.5 });
      await a.succeed(9);
      await batches();
      await Promise.all([b.fail(4), c.fail(4)]);
      await batches();
      await allBecome('closed', a, b, c);
      await b.fail();
      await allBecome('open', a, b, c);
    });

    it('forgets failures that have left the window', async () => {
      const [a, b] = await fleet(2, { minimumThroughput: 4, samplingDuration: 150 });
      await a.fail(3);
      await sleep(600);
      await b.fail(3);
      await batches();
      await allBecome('closed', a, b);
    });

    it('counts a run of failures across replicas, which a success anywhere ends', async () => {
      const [a, b, c] = await fleet(3, { consecutiveFailures: 4 });
      for (const step of [() => a.fail(3), () => c.succeed(), () => b.fail(3)]) {
        await step();
        await batches();
      }
      await allBecome('closed', a, b, c);
      await c.fail();
      await allBecome('open', a, b, c);
    });

    it('opens at once on a replica that alone sees enough failures', async () => {
      const [a, b] = await fleet(2, { consecutiveFailures: 2 });
      await a.fail(2);
      expect(a.pipeline.circuitState).toBe('open');
      await allBecome('open', b);
      const { retryAfter } = await errorOf(b.pipeline, () => 'ok');
      expect(retryAfter).toBeGreaterThan(30_000);
      expect(retryAfter).toBeLessThanOrEqual(60_000);
    });

    it('drops counts and late outcomes from before a break', async () => {
      const [a, b] = await fleet(2, { consecutiveFailures: 3, breakDuration: 500 });
      const late = [await b.hold(), await b.hold(), await b.hold()];
      await Promise.all([b.fail(2), a.fail(3)]);
      await until(() => b.changes().length > 0);
      await allBecome('half-open', a, b);
      await (await a.hold()).pass();
      await allBecome('closed', a, b);
      for (const call of late) await call.fail();
      await a.fail(2);
      await batches();
      await allBecome('closed', a, b);
    });

    it("asks a breakDuration function with the fleet's counts, in the failed call's context", async () => {
      const request = new AsyncLocalStorage();
      const asked = [];
      const breakDuration = async ({ failureCount, failureRate, halfOpenAttempts }) => {
        asked.push([failureCount, failureRate, halfOpenAttempts, request.getStore()]);
        return halfOpenAttempts === 0 ? 20 : Infinity;
      };
      const [a, b, c] = await fleet(3, { minimumThroughput: 4, breakDuration });
      await a.fail(2);
      await batches();
      await request.run('b', () => b.fail(2));
      await allBecome('half-open', a, b, c);
      await (await request.run('c', () => c.hold())).fail();
      await allBecome('open', a, b, c);
      expect(asked).toEqual([
        [4, 1, 0, 'b'],
        [4, 1, 1, 'c'],
      ]);
      expect(a.events.findLast(({ name }) => name === 'OnCircuitOpened').breakDuration).toBe(
        Infinity,
      );
      expect((await errorOf(a.pipeline, () => 'ok')).retryAfter).toBeUndefined();
    });
  });

  describe('probing', () => {
    it('lets the whole fleet make only the allowed probes, and closes when all pass', async () => {
      const all = await fleet(3, { ...brief, halfOpenProbes: 2 });
      const [a, b, c] = all;
      await a.fail();
      await allBecome('half-open', ...all);
      const probes = [await a.hold(), await b.hold()];
      for (const each of all)
        expect(await each.succeed(2)).toEqual(['CIRCUIT_OPEN', 'CIRCUIT_OPEN']);
      await probes[0].pass();
      expect(await c.succeed()).toEqual(['CIRCUIT_OPEN']);
      await probes[1].pass();
      expect(b.pipeline.circuitState).toBe('closed');
      await allBecome('closed', ...all);
      for (const each of all) expect(each.changes()).toEqual(['Opened', 'HalfOpened', 'Closed']);
      const closing = { name: 'OnCircuitClosed', isManual: false };
      expect(b.events).toContainEqual(
        expect.objectContaining({ ...closing, outcome: { ok: true } }),
      );
      expect(c.events).toContainEqual(expect.objectContaining({ ...closing, outcome: undefined }));
    });

    it('starts a new break everywhere when a probe fails, whatever the other probe does', async () => {
      const [a, b] = await fleet(2, { ...brief, halfOpenProbes: 2 });
      await a.fail();
      await allBecome('half-open', a, b);
      const [first, second] = [await a.hold(), await b.hold()];
      await first.fail();
      await until(() => b.changes().length === 3);
      await second.pass();
      await (await a.hold()).pass();
      expect(a.pipeline.circuitState).toBe('half-open');
      expect(a.changes()).toEqual(['Opened', 'HalfOpened', 'Opened', 'HalfOpened']);
    });

    it("gives a hung probe's place away, and ignores its late failure", async () => {
      const [a, b] = await fleet(2, { ...brief, probeTimeout: 200 });
      await a.fail();
      await allBecome('half-open', a, b);
      const hung = await a.hold();
      const second = await b.hold();
      await batches();
      await hung.fail();
      await second.pass();
      await allBecome('closed', a, b);
      expect(a.changes()).toEqual(['Opened', 'HalfOpened', 'Closed']);
    });

    it.each(['before', 'after'])('frees a probe that is aborted %s it starts', async (when) => {
      const [a, b] = await fleet(2, { ...brief, probeTimeout: '1h' });
      await a.fail();
      await allBecome('half-open', a, b);
      await sleep(20);
      const caller = new AbortController();
      const work = jest.fn();
      const { signal } = caller;
      if (when === 'after') await a.hold({ signal });
      else void a.run(work, { signal });
      caller.abort();
      await (await b.hold()).pass();
      await allBecome('closed', a, b);
      expect(work).not.toHaveBeenCalled();
    });
  });

  describe('newcomers and partitions', () => {
    it('refuses the first call of a replica that starts during a break', async () => {
      const [a, b] = await fleet(2, { consecutiveFailures: 1 });
      await a.fail();
      await allBecome('open', b);
      expect(await (await join({ consecutiveFailures: 1 })).succeed()).toEqual(['CIRCUIT_OPEN']);
    });

    it('keeps partitions apart, and knows one before its first call', async () => {
      const [a, b] = await fleet(2, { consecutiveFailures: 1 });
      const long = 'x'.repeat(500);
      for (const partition of ['version', '{a}', '\ud800', long]) await a.fail(1, { partition });
      await batches();
      for (const partition of ['version', '{a}', '\ud800', long]) {
        expect(await b.succeed(1, { partition })).toEqual(['CIRCUIT_OPEN']);
      }
      for (const partition of [undefined, '', 'a', '\ud801', `${long}y`]) {
        expect(await b.succeed(1, { partition })).toEqual(['ok']);
      }
    });

    it('pools each of many partitions by itself', async () => {
      const [a, b] = await fleet(2, { consecutiveFailures: 2 });
      const tenants = Array.from({ length: 250 }, (_, partition) => ({ partition }));
      await Promise.all(tenants.map((tenant) => a.fail(1, tenant)));
      await Promise.all(tenants.map((it) => it.partition % 2 === 0 && b.fail(1, it)));
      await until(() => a.changes().length === 125 && b.changes().length === 125);
      for (const tenant of tenants) {
        expect(await a.succeed(1, tenant)).toEqual([tenant.partition % 2 ? 'ok' : 'CIRCUIT_OPEN']);
      }
    });

    it('still counts the failures of a partition that was evicted', async () => {
      const [a, b] = await fleet(2, { consecutiveFailures: 2 });
      await a.control.update('pay', { maxPartitions: 1 });
      await a.fail(1, { partition: 'x' });
      await a.succeed(1, { partition: 'y' });
      await batches();
      await b.fail(1, { partition: 'x' });
      await allBecome('open', b);
      await batches();
      expect(await a.succeed(1, { partition: 'x' })).toEqual(['CIRCUIT_OPEN']);
    });
  });

  describe('controls and reloads', () => {
    it('clears every partition and all counts on a manual close', async () => {
      const manualControl = new CircuitBreakerManualControl();
      const a = await join({ consecutiveFailures: 2, manualControl });
      const b = await join({ consecutiveFailures: 2 });
      await Promise.all([b.fail(2, { partition: 'x' }), b.fail(1)]);
      await batches();
      await manualControl.close();
      await allBecome('closed', b);
      expect(b.events.at(-1)).toMatchObject({ name: 'OnCircuitClosed', isManual: true });
      await b.fail();
      await batches();
      await allBecome('closed', a, b);
      expect(await a.succeed(1, { partition: 'x' })).toEqual(['ok']);
    });

    it('closes everywhere, once, through ResilienceControl, and can open again', async () => {
      const all = await fleet(3, { consecutiveFailures: 1 });
      for (const round of [1, 2]) {
        await all[0].fail();
        await allBecome('open', ...all);
        await all[round].control.close('pay');
        await allBecome('closed', ...all);
        await batches();
      }
      for (const each of all)
        expect(each.changes()).toEqual(['Opened', 'Closed', 'Opened', 'Closed']);
    });

    it('does not let a newcomer repeat an earlier manual close', async () => {
      const a = await join({ consecutiveFailures: 1 });
      await a.control.isolate('pay');
      await a.control.close('pay');
      await batches();
      await a.fail();
      await batches();
      const b = await join({ consecutiveFailures: 1 });
      await batches();
      await allBecome('open', a, b);
    });

    it('stays isolated whatever the fleet does', async () => {
      const manualControl = new CircuitBreakerManualControl({ isolated: true });
      const [a, b] = [await join({ ...brief, manualControl }), await join(brief)];
      await b.fail();
      await (await b.hold()).pass();
      await batches();
      expect(await a.succeed()).toEqual(['CIRCUIT_ISOLATED']);
      expect(await b.succeed()).toEqual(['ok']);
    });

    it('stays open through a reload, also one that stops the sharing', async () => {
      const [a, b] = await fleet(2, { consecutiveFailures: 1 });
      await a.fail();
      await allBecome('open', b);
      for (const circuitBreaker of [{ halfOpenProbes: 2 }, { shared: false }, { shared: true }]) {
        await b.control.update('pay', { circuitBreaker });
        await batches();
        for (const each of [a, b]) expect(await each.succeed()).toEqual(['CIRCUIT_OPEN']);
      }
      expect([a.changes(), b.changes()]).toEqual([['Opened'], ['Opened']]);
    });

    it('brings an open circuit along when a reload starts the sharing', async () => {
      const [a, b] = await fleet(2, { consecutiveFailures: 1, shared: false });
      await a.fail();
      await batches();
      expect(b.pipeline.circuitState).toBe('closed');
      await a.control.update('pay', { circuitBreaker: { shared: true } });
      await allBecome('open', a, b);
    });
  });
});
