import { jest } from '@jest/globals';
import { createPipeline, ResilienceConfigError, Retry } from 'nestjs-resilience-pipelines';
import { ourLogs, start, twice } from '../../support/nest.js';

it('neither retries nor hides a configuration error that a call runs into', async () => {
  class Unbound {
    @Retry('payments')
    async charge() {}
  }
  const work = jest.fn(() => new Unbound().charge());
  const pipeline = createPipeline({ fallback: { value: 'hidden' }, retry: twice });

  await expect(pipeline.execute(work)).rejects.toBeInstanceOf(ResilienceConfigError);
  expect(work).toHaveBeenCalledTimes(1);
});

it('warns of chaos that has nothing to inject', async () => {
  await start({ pipelines: { payments: { chaos: { injectionRate: 1 } } } });

  expect(ourLogs().map(({ message }) => message)).toContainEqual(
    expect.stringContaining('pipelines.payments.chaos: injects nothing'),
  );
});
