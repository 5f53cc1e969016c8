import {
  createPipeline,
  type PipelineDefinition,
  TimeoutRejectedError,
} from 'nestjs-resilience-pipelines';
import { FakeClock } from 'nestjs-resilience-pipelines/testing';

const payments: PipelineDefinition = {
  retry: { maxRetryAttempts: 2, delay: '1s' },
  timeout: '2s',
};

it('puts the timeout inside the retry', () => {
  expect(createPipeline(payments).describe().strategies).toMatchObject([
    { kind: 'retry', options: { maxRetryAttempts: 2, delay: 1000 } },
    { kind: 'timeout', options: { timeout: 2000 } },
  ]);
});

it('tries a hanging call exactly three times', async () => {
  const clock = new FakeClock();
  let attempts = 0;

  const outcome = createPipeline(payments, { clock }).executeOutcome(() => {
    attempts++;
    return new Promise(() => {});
  });
  await clock.advance('8s'); // three timeouts of 2 s, and two delays of 1 s

  expect(await outcome).toEqual({ ok: false, error: expect.any(TimeoutRejectedError) });
  expect(attempts).toBe(3);
  expect(clock.pendingTimers).toBe(0);
});
