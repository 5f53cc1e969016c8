import { metrics } from '@opentelemetry/api';
import { PipelineProvider } from 'nestjs-resilience-pipelines';
import { Reader, setUp } from './reader.js';

const EVENTS = 'resilience.polly.strategy.events';
const work = () => 'ok';
const twice = (pipeline) => Promise.all([pipeline.execute(work), pipeline.execute(work)]);

afterEach(() => metrics.disable());

describe('the count of PipelineExecuting', () => {
  it('is whole at each collection, for each pipeline and operation', async () => {
    const pipelines = { pay: { retry: true }, mail: { retry: true } };
    const { app, pay, reader } = await setUp(undefined, {}, { pipelines });
    const mail = app.get(PipelineProvider).get('mail');
    const counts = async () =>
      (await reader.series(EVENTS)).map((it) => [
        it['pipeline.name'],
        it['operation.key'],
        it.value,
      ]);

    for (const pipeline of [pay, mail, pay]) await pipeline.execute(work, { operationKey: 'a' });
    await pay.execute(work);
    expect(await counts()).toEqual([
      ['pay', 'a', 2],
      ['mail', 'a', 1],
      ['pay', undefined, 1],
    ]);

    await mail.execute(work, { operationKey: 'a' });
    expect((await counts()).map(([, , count]) => count)).toEqual([2, 2, 1]);
  });

  it('has the partition, severity or tag that each call was given', async () => {
    const severityProvider = ({ context }) => context.properties.get('severity');
    const enrichers = [({ tags, event }) => (tags.tenant = event.context.partition)];
    const cases = [
      ['pipeline.instance', { tagPartitions: true }, {}],
      ['event.severity', {}, { telemetry: { severityProvider } }],
      ['tenant', { enrichers }, {}],
    ];
    for (const [tag, otel, options] of cases) {
      const { pay, reader } = await setUp({ retry: true }, otel, options);
      for (const value of ['Debug', 'Warning', 'Warning']) {
        await pay.execute(work, { partition: value, properties: { severity: value } });
      }
      expect(await reader.values(EVENTS, tag)).toEqual({ Debug: 1, Warning: 2 });
    }
  });

  it('is handed to the SDK before a collection if operation keys pile up', async () => {
    let added = 0;
    const meter = new Reader().provider.getMeter('test');
    meter.createCounter = () => ({ add: (count) => (added += count) });
    const { pay } = await setUp({ retry: true }, { meterProvider: { getMeter: () => meter } });

    for (let call = 0; call < 5000; call++) {
      await pay.execute(work, { operationKey: `order ${call >> 1}` });
    }

    expect(5000 - added).toBeLessThan(1000);
  });

  it('includes the calls before and after the application has closed', async () => {
    const { app, pay, reader } = await setUp({ retry: true });
    await twice(pay);
    await app.close();
    expect(await reader.values(EVENTS, 'event.name')).toEqual({ PipelineExecuting: 2 });
    await twice(pay);
    expect(await reader.values(EVENTS, 'event.name')).toEqual({ PipelineExecuting: 4 });
  });

  it('stays with the provider that was registered at the time', async () => {
    const { pay } = await setUp({ retry: true }, { meterProvider: undefined });
    const readers = [new Reader(), new Reader()];
    for (const { provider } of readers) {
      metrics.disable();
      metrics.setGlobalMeterProvider(provider);
      await twice(pay);
    }
    for (const reader of readers) {
      expect(await reader.values(EVENTS, 'event.name')).toEqual({ PipelineExecuting: 2 });
    }
  });
});
