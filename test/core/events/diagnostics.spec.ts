import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { jest } from '@jest/globals';
import { createPipeline, PipelineProvider } from 'nestjs-resilience-pipelines';
import { boom, script, thrower } from '../../support/calls.js';
import { FakeClock, flush } from '../../support/clock.js';
import { start, twice } from '../../support/nest.js';

const CHANNEL = 'nestjs-resilience-pipelines:event';
let heard = [];
const listener = (event) => heard.push(`${event.pipeline} ${event.name}`);

afterEach(() => {
  unsubscribe(CHANNEL, listener);
  heard = [];
  jest.restoreAllMocks();
});

describe('diagnostics_channel', () => {
  it('carries the events of a pipeline that was built before anyone subscribed', async () => {
    const pipeline = createPipeline({ retry: twice }, { name: 'alone' });
    subscribe(CHANNEL, listener);
    await pipeline.execute(script(boom, 'ok'));
    expect(heard).toEqual(
      [
        'PipelineExecuting',
        'ExecutionAttempt',
        'OnRetry',
        'ExecutionAttempt',
        'PipelineExecuted',
      ].map((name) => `alone ${name}`),
    );
  });

  it("carries a module's events, also with its log off", async () => {
    const app = await start({ telemetry: false, pipelines: { shop: { retry: twice } } });
    subscribe(CHANNEL, listener);
    await app.get(PipelineProvider).get('shop').execute(script(boom, 'ok'));
    expect(heard).toContain('shop OnRetry');
  });

  it('stops timing calls when the last subscriber leaves', async () => {
    const clock = new FakeClock();
    const now = jest.spyOn(clock, 'now');
    const pipeline = createPipeline({ retry: twice }, { clock });
    subscribe(CHANNEL, listener);
    await pipeline.execute(() => 1);
    expect(now).toHaveBeenCalled();
    unsubscribe(CHANNEL, listener);
    now.mockClear();
    await pipeline.execute(() => 1);
    expect(now).not.toHaveBeenCalled();
  });

  it('does not hide the warning for a failed callback', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    subscribe(CHANNEL, listener);
    await createPipeline({ retry: { ...twice, onRetry: thrower(boom) } }).execute(script(boom, 1));
    await flush();
    expect(warn).toHaveBeenCalledTimes(1);
  });
});
