import { jest } from '@jest/globals';
import {
  CircuitBreakerManualControl,
  PipelineProvider,
  ResilienceControl,
} from 'nestjs-resilience-pipelines';
import { errorOf, hang, setUp, start as startCall } from '../../support/calls.js';
import { FakeClock, flush } from '../../support/clock.js';
import { start } from '../../support/nest.js';

async function application(definition) {
  const clock = new FakeClock();
  const app = await start({ clock, pipelines: { shop: definition } });
  const update = (patch) => app.get(ResilienceControl).update('shop', patch);
  return { clock, update, pipeline: app.get(PipelineProvider).get('shop') };
}

describe('a reload', () => {
  it.each([
    ['sliding-window', 'fixed-window'],
    ['fixed-window', 'token-bucket'],
    ['token-bucket', 'sliding-window'],
  ])('from %s to %s keeps exactly the permits that were spent', async (from, algorithm) => {
    const { pipeline, update } = await application({
      rateLimiter: { algorithm: from, permitLimit: 3, window: '1m' },
    });
    await pipeline.execute(() => 1);
    await pipeline.execute(() => 2);

    await update({ rateLimiter: { algorithm } });

    expect(await pipeline.execute(() => 3)).toBe(3);
    expect(await errorOf(pipeline, () => 4)).toMatchObject({ code: 'RATE_LIMITED' });
  });

  it('that changes the meaning of cache keys drops the entries', async () => {
    const { pipeline, update } = await application({ cache: { ttl: '1h', key: () => 'a' } });
    await pipeline.execute(() => 'old');

    await update({ cache: { key: () => 'a' } });

    expect(await pipeline.execute(() => 'new')).toBe('new');
  });

  it.each([
    ['keeps', { name: 'renamed' }, 1],
    ['changes', { key: () => 'a' }, 2],
  ])('that %s the dedupe key has later callers share accordingly', async (_, dedupe, runs) => {
    const { pipeline, update } = await application({ dedupe: { key: () => 'a' } });
    const work = jest.fn(hang);
    startCall(pipeline, work);

    await update({ dedupe });
    startCall(pipeline, work);
    await flush();

    expect(work).toHaveBeenCalledTimes(runs);
  });

  it('that gives a breaker another manual control frees it from the first', async () => {
    const [first, second] = [new CircuitBreakerManualControl(), new CircuitBreakerManualControl()];
    const { pipeline, update } = await application({ circuitBreaker: { manualControl: first } });

    await update({ circuitBreaker: { manualControl: second } });

    await first.isolate();
    expect(pipeline.circuitState).toBe('closed');
    await second.isolate();
    expect(pipeline.circuitState).toBe('isolated');
  });
});

it('counts a timeout around a shared flight that is still queued as a refusal', async () => {
  const { pipeline, clock } = setUp((builder) =>
    builder
      .addTimeout(100)
      .addDedupe({ key: ({ operationKey }) => operationKey })
      .addBulkhead({ permitLimit: 1, queueLimit: 1 }),
  );
  const running = startCall(pipeline, hang, { operationKey: 'a' });
  const waiting = startCall(pipeline, hang, { operationKey: 'b' });

  await clock.advance(100);

  expect(running.outcome.error).toMatchObject({ code: 'TIMEOUT', queued: false });
  expect(waiting.outcome.error).toMatchObject({ code: 'TIMEOUT', queued: true });
});
