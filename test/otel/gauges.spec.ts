import fs from 'node:fs';
import path from 'node:path';
import { MemoryStore, PipelineProvider } from 'nestjs-resilience-pipelines';
import { ResilienceOtelModule } from 'nestjs-resilience-pipelines/otel';
import { hang } from '../support/calls.js';
import { flush } from '../support/clock.js';
import { temporaryFolder } from '../support/folder.js';
import { useLostStore } from '../support/lost-store.js';
import { never, ourLogs, start } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { eachStore, redisStore } from '../support/stores.js';
import { until } from '../support/until.js';
import { Reader, setUp } from './reader.js';

const STORE = 'resilience.store.lost';
const valueOf = async (reader: Reader, name: string) => (await reader.series(name))[0]?.value;
const limitOf = async (reader: Reader) => [
  await valueOf(reader, 'resilience.limit.used'),
  await valueOf(reader, 'resilience.limit.size'),
];

describe("the store's gauge", () => {
  const lostStore = useLostStore();

  it('is absent without a store', async () => {
    const { reader } = await setUp({});

    expect(await reader.series(STORE)).toEqual([]);
  });

  it('is 0 for a store that answers', async () => {
    const { reader } = await setUp({}, {}, { store: new MemoryStore() });

    expect(await valueOf(reader, STORE)).toBe(0);
  });

  it('shows an outage that began before the metrics were set up, until the application closes', async () => {
    const reader = new Reader();
    const useFactory = async () => {
      await until(() => ourLogs().some(({ level }) => level === 'error'));
      return { meterProvider: reader.provider };
    };
    const store = lostStore({ onFailure: 'deny' });
    const app = await start({ store }, [], [ResilienceOtelModule.forRootAsync({ useFactory })]);

    expect(await reader.series('resilience.polly.strategy.events')).toEqual([]);
    expect(await reader.series(STORE)).toEqual([{ 'store.on_failure': 'deny', value: 1 }]);
    await app.close();
    expect(await valueOf(reader, STORE)).toBe(0);
  });
});

describeWithRedis("the store's gauge, with Redis", () => {
  const redis = useRedis();

  it('follows an outage, and shows none at shutdown', async () => {
    const { app, reader } = await setUp({}, {}, { store: redisStore(redis) });
    expect(await valueOf(reader, STORE)).toBe(0);

    await redis.kill();
    await until(async () => (await valueOf(reader, STORE)) === 1);
    await redis.start();
    await until(async () => (await valueOf(reader, STORE)) === 0);

    await app.close();
    expect(await valueOf(reader, STORE)).toBe(0);
  }, 40_000);
});

describe('a failed reload', () => {
  const folder = temporaryFolder();
  afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));

  it('shows until the file is mended', async () => {
    const configFile = path.join(folder, 'resilience.yaml');
    const write = (timeout) =>
      fs.writeFileSync(configFile, `pipelines: { pay: { timeout: ${timeout} } }`);
    write('1s');
    const { reader } = await setUp({}, {}, { configFile, clock: undefined });
    const failed = () => valueOf(reader, 'resilience.reload.failed');
    expect(await failed()).toBe(0);

    write('soon');
    await until(async () => (await failed()) === 1);
    write('2s');
    await until(async () => (await failed()) === 0);
  }, 40_000);
});

describe('calls that do not end', () => {
  it('show their age and wait, and make the pipeline saturated and then stuck', async () => {
    const { pay, reader, clock } = await setUp({ bulkhead: { permitLimit: 1, queueLimit: 5 } });
    const caller = new AbortController();
    const read = async () => ({
      oldest: await valueOf(reader, 'resilience.calls.oldest_age'),
      wait: await valueOf(reader, 'resilience.queue.longest_wait'),
      ...(await reader.values('resilience.pipeline.trouble', 'trouble.kind')),
    });
    const idle = { oldest: 0, wait: 0, stuck: 0, saturated: 0 };
    expect(await read()).toEqual(idle);

    void pay.executeOutcome(never, caller);
    await clock.advance(500);
    void pay.executeOutcome(never, caller);
    await clock.advance(999);
    expect(await read()).toEqual({ oldest: 1499, wait: 999, stuck: 0, saturated: 0 });
    await clock.advance(1);
    expect(await read()).toEqual({ oldest: 1500, wait: 1000, stuck: 0, saturated: 1 });
    await clock.advance(8500);
    expect(await read()).toEqual({ oldest: 10_000, wait: 9500, stuck: 1, saturated: 0 });

    caller.abort();
    await flush();
    expect(await read()).toEqual(idle);
  });
});

it('counts overdue calls, and flags a pipeline that is denied', async () => {
  const { pay, reader, clock } = await setUp({});
  const caller = new AbortController();
  const read = async () => [
    await valueOf(reader, 'resilience.calls.overdue'),
    await valueOf(reader, 'resilience.pipeline.denied'),
  ];
  void pay.executeOutcome(never, caller);
  expect(await read()).toEqual([0, 0]);
  await clock.advance('10s');
  for (let i = 0; i < 3; i++) await pay.execute(() => new Response(null, { status: 403 }));
  expect(await read()).toEqual([1, 1]);
  caller.abort();
});

describe("a limit's size and use", () => {
  it('follow a rate limiter through its window, and a change of size', async () => {
    const { pay, reader, clock, control } = await setUp({
      rateLimiter: { permitLimit: 5, window: '1s' },
    });
    await Promise.all([pay.execute(() => 1), pay.execute(() => 1)]);
    expect(await limitOf(reader)).toEqual([2, 5]);

    await control.update('pay', { rateLimiter: { permitLimit: 8 } });
    await clock.advance('1s');
    expect(await limitOf(reader)).toEqual([0, 8]);
  });

  it('are those of the fullest partition, unless partitions are tagged', async () => {
    const used = async (otel) => {
      const { pay, reader } = await setUp({ bulkhead: { permitLimit: 2 } }, otel);
      for (const partition of ['acme', 'globex', 'globex']) void pay.execute(never, { partition });
      return reader;
    };

    expect(await limitOf(await used({}))).toEqual([2, 2]);
    const tagged = await used({ tagPartitions: true });
    expect(await tagged.values('resilience.limit.used', 'pipeline.instance')).toMatchObject({
      acme: 1,
      globex: 2,
    });
  });

  it('are those of the fuller of two limits with one name', async () => {
    const { pay, reader } = await setUp((builder) =>
      builder
        .addRateLimiter({ permitLimit: 1000, window: '1h' })
        .addRateLimiter({ permitLimit: 10, window: '1s' }),
    );
    await pay.execute(() => 1);

    expect(await limitOf(reader)).toEqual([1, 10]);
  });
});

eachStore("a shared limit's use", ({ replica }) => {
  it.each([
    ['bulkhead', {}],
    ['rateLimiter', { window: '1h' }],
  ])("is this replica's part of a %s", async (kind, options) => {
    const reader = new Reader();
    const pipelines = { pay: { [kind]: { permitLimit: 4, shared: true, ...options } } };
    const otel = ResilienceOtelModule.forRoot({ meterProvider: reader.provider });
    const apps = [await replica({ pipelines }, [], [otel]), await replica({ pipelines })];
    const running: (() => void)[] = [];
    const work = () => new Promise<void>((resolve) => running.push(resolve));
    for (const app of apps) void app.get(PipelineProvider).get('pay').execute(work);
    await until(() => running.length === 2);

    const limit = await limitOf(reader);
    for (const end of running) end();
    expect(limit).toEqual([1, 4]);
  });
});

eachStore("a shared limit's queue", ({ replica }) => {
  it.each([
    ['bulkhead', {}],
    ['rateLimiter', { window: '1h' }],
  ])('of a %s leaves out calls that only wait for the store to answer', async (kind, options) => {
    const reader = new Reader();
    const pipelines = {
      pay: { [kind]: { permitLimit: 2, queueLimit: 9, shared: true, ...options } },
    };
    const otel = ResilienceOtelModule.forRoot({ meterProvider: reader.provider });
    const pay = (await replica({ pipelines }, [], [otel])).get(PipelineProvider).get('pay');
    const caller = new AbortController();
    const call = () => void pay.executeOutcome(hang, { signal: caller.signal });
    const queued = () => valueOf(reader, 'resilience.queue.length');

    try {
      [1, 2].forEach(call);
      expect(await queued()).toBe(0);

      [1, 2, 3].forEach(call);
      await until(async () => (await queued()) === 3);
    } finally {
      caller.abort();
    }
  });
});
