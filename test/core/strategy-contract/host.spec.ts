import { jest } from '@jest/globals';
import {
  BrokenCircuitError,
  BulkheadRejectedError,
  PipelineProvider,
  RateLimiterRejectedError,
} from 'nestjs-resilience-pipelines';
import { anyone, serveDashboard } from '../../dashboard/server-support.js';
import { setUp as withMetrics } from '../../otel/reader.js';
import { boom, errorOf, hang, setUp, thrower } from '../../support/calls.js';
import { start } from '../../support/nest.js';

const refusing = (error) => (builder) =>
  builder.addStrategy({
    kind: 'gate',
    create: (host) => ({ execute: (_, context) => Promise.reject(host.refuse(error, context)) }),
  });

describe("a refusal by a user's strategy", () => {
  it.each([
    [new BulkheadRejectedError(), [{ name: 'OnBulkheadRejected', reason: 'queue-full' }]],
    [
      new RateLimiterRejectedError({ retryAfter: 5 }),
      [{ name: 'OnRateLimiterRejected', retryAfter: 5 }],
    ],
    [new BrokenCircuitError(), []],
  ])('has the event that goes with %s', async (error, expected) => {
    const { pipeline, events } = setUp(refusing(error));
    expect(await errorOf(pipeline, hang)).toBe(error);
    expect(events().filter(({ strategy }) => strategy === 'gate')).toMatchObject(expected);
  });

  it('is counted in metrics', async () => {
    const { pay, reader } = await withMetrics(refusing(new BrokenCircuitError()));
    await pay.executeOutcome(hang);
    expect(await reader.series('resilience.refusals')).toMatchObject([
      { 'strategy.name': 'gate', 'refusal.reason': 'CIRCUIT_OPEN', value: 1 },
    ]);
  });

  it('is counted on the dashboard', async () => {
    const pipelines = { payments: refusing(new BulkheadRejectedError()) };
    const given = { resilience: { pipelines }, dashboard: { guard: anyone } };
    const { pipeline, clock, detail } = await serveDashboard(undefined, given);
    await pipeline().executeOutcome(hang);
    await clock.advance(1000);
    const [[, calls, , , refusals]] = (await detail()).samples;
    expect([calls, refusals]).toEqual([1, 1]);
  });

  it('says so if it is given another kind of error', async () => {
    const { pipeline } = setUp(refusing(boom));
    expect((await errorOf(pipeline, hang)).message).toMatch(
      /refuse takes a BulkheadRejectedError.*boom/,
    );
  });
});

describe('dispose', () => {
  const holding = (dispose) => (builder) =>
    builder
      .addStrategy({
        kind: 'held',
        partitioned: true,
        create() {
          let partition;
          return {
            execute: (next, context) => ((partition = context.partition), next(context)),
            dispose: () => dispose(partition),
          };
        },
      })
      .partitionBy(() => undefined, { maxPartitions: 1 });

  it('is called for an evicted partition, and once for each other when the application closes', async () => {
    const dispose = jest.fn();
    const app = await start({ pipelines: { shop: holding(dispose) } });
    const shop = app.get(PipelineProvider).get('shop');
    for (const partition of ['a', 'b']) await shop.execute(() => 1, { partition });
    expect(dispose.mock.calls).toEqual([['a']]);
    await app.close();
    await app.close();
    expect(dispose.mock.calls).toEqual([['a'], [undefined], ['b']]);
  });

  it('is reported if it throws, and the call that evicted it goes on', async () => {
    const { pipeline, events } = setUp(holding(thrower(boom)));
    await pipeline.execute(() => 1, { partition: 'a' });
    expect(await pipeline.execute(() => 2, { partition: 'b' })).toBe(2);
    expect(events('ObserverFailed')).toMatchObject([{ error: boom }]);
  });
});

it('a partition whose strategy says that it is busy is not evicted', async () => {
  const dispose = jest.fn();
  const execute = (next, context) => next(context);
  const create = () => ({ execute, dispose, retention: () => 'busy' });
  const { pipeline } = setUp((builder) =>
    builder
      .addStrategy({ kind: 'busy', partitioned: true, create })
      .partitionBy(() => 1, { maxPartitions: 1 }),
  );
  for (const partition of ['a', 'b']) await pipeline.execute(() => 1, { partition });
  expect(dispose).not.toHaveBeenCalled();
});
