import { Injectable } from '@nestjs/common';
import * as fc from 'fast-check';
import {
  Bulkhead,
  CallContext,
  createPipeline,
  detach,
  PipelineProvider,
  Resilient,
  Retry,
} from 'nestjs-resilience-pipelines';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { errorOf, hang, setUp, start } from '../../support/calls.js';
import { flush } from '../../support/clock.js';
import { start as startApp } from '../../support/nest.js';
import { shop } from '../../support/store/limits.js';
import { eachStore } from '../../support/stores.js';
import { until } from '../../support/until.js';

const PRIORITIES = ['critical', 'high', 'normal', 'low'];
const priorityOf = ({ priority }) => priority;

describe.each([
  ['bulkhead', { permitLimit: 1 }],
  ['rateLimiter', { permitLimit: 1, window: 10 }],
])('the queue of a %s', (kind, limits) => {
  it('keeps the most important calls, and serves them by priority and then by arrival', async () => {
    const arrival = fc.record({ rank: fc.nat(3), abortsEarlier: fc.option(fc.nat(12)) });
    const property = fc.asyncProperty(
      fc.array(arrival, { maxLength: 20 }),
      fc.nat(6),
      async (arrivals, queueLimit) => {
        const { pipeline, clock, after } = setUp({ [kind]: { ...limits, queueLimit } });
        const [ran, callers] = [[], []];
        let expected = [];
        start(pipeline, after(10));
        arrivals.forEach(({ rank, abortsEarlier }, index) => {
          callers[abortsEarlier]?.abort();
          expected = expected.filter((it) => it.index !== abortsEarlier);
          const { signal } = (callers[index] = new AbortController());
          start(pipeline, () => (ran.push(index), after(10)()), {
            priority: PRIORITIES[rank],
            signal,
          });
          expected = [...expected, { rank, index }]
            .sort((a, b) => a.rank - b.rank)
            .slice(0, queueLimit);
        });
        await clock.advance(100);
        expect(ran).toEqual(expected.map(({ index }) => index));
      },
    );
    await fc.assert(property, { seed: 31, numRuns: 60 });
  });
});

eachStore('A shared bulkhead', ({ replica }) => {
  it('admits a critical call in place of a low one', async () => {
    const a = await shop(replica, { bulkhead: { shared: true, permitLimit: 1, queueLimit: 2 } });
    const free = await a.hold();
    const [ran, ended] = [[], []];
    const call = (name, priority) =>
      a.call(() => ran.push(name), { priority }).then((it) => ended.push([name, it]));
    const calls = [call('a', 'low'), call('b', 'low'), call('c', 'low')];
    await until(() => ended.length === 1);
    calls.push(call('d', 'critical'));
    await until(() => ended.length === 2);
    await Promise.all([free(), ...calls]);
    expect(ran).toEqual(['d', 'a']);
    expect(ended[1]).toEqual(['b', 'BULKHEAD_FULL']);
  });
});

describe("a call's priority", () => {
  it('comes from its option, then from priorityBy, and is normal otherwise', async () => {
    const priorityBy = async ({ properties }) => properties.get('wants');
    for (const definition of [{ priorityBy }, (builder) => builder.priorityBy(priorityBy)]) {
      const pipeline = createPipeline(definition);
      const properties = { wants: 'low' };
      expect(await pipeline.execute(priorityOf, { properties, priority: 'high' })).toBe('high');
      expect(await pipeline.execute(priorityOf, { properties })).toBe('low');
      expect(await pipeline.execute(priorityOf)).toBe('normal');
    }
  });

  it('fails the call if it is none of the four', async () => {
    const { pipeline } = setUp({ priorityBy: () => 1 });
    expect((await errorOf(pipeline, hang, { priority: 'urgent' })).message).toBe(
      "options.priority: a priority is 'critical', 'high', 'normal' or 'low', found 'urgent'",
    );
    expect((await errorOf(pipeline, hang)).message).toContain('shop.priorityBy: a priority is');
  });

  it('is inherited with propagation, unless the work is detached or has its own', async () => {
    const pipelines = { plain: {}, batch: { priorityBy: () => 'low' } };
    const provider = (await startApp({ propagation: true, pipelines })).get(PipelineProvider);
    const ask = (name) => provider.get(name).execute(priorityOf);
    const inside = () =>
      Promise.all([
        provider.get('plain').execute(() => ask('plain')),
        detach(() => ask('plain')),
        ask('batch'),
      ]);
    expect(await provider.get('plain').execute(inside, { priority: 'critical' })).toEqual([
      'critical',
      'normal',
      'low',
    ]);
  });

  it('reaches decorated methods, also through a borrowed strategy', async () => {
    @Injectable()
    class Reports {
      @Bulkhead('db')
      async borrowed(_plan: string, @CallContext() context?) {
        return context.priority;
      }

      @Retry()
      @Resilient({ priorityBy: () => 'critical' })
      async inline(@CallContext() context?) {
        return context.priority;
      }
    }
    const db = {
      bulkhead: true,
      priorityBy: ({ args: [plan] }) => (plan === 'paid' ? 'high' : undefined),
    };
    const reports = (await startApp({ pipelines: { db } }, [Reports])).get(Reports);
    expect([
      await reports.borrowed('paid'),
      await reports.borrowed('free'),
      await reports.inline(),
    ]).toEqual(['high', 'normal', 'critical']);
  });

  it("is an option of an HTTP client's request", async () => {
    const { pipeline, events } = setUp({});
    const send = resilientFetch(pipeline, { fetch: async () => new Response() });
    await send('http://127.0.0.1/', { resilience: { priority: 'high' } });
    await flush();
    expect(events('PipelineExecuted')[0].context.priority).toBe('high');
  });
});
