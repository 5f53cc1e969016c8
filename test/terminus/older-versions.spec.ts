import 'reflect-metadata';
import { jest } from '@jest/globals';
import { PipelineProvider } from 'nestjs-resilience-pipelines';
import { fail } from '../support/calls.js';
import { useLostStore } from '../support/lost-store.js';
import { start, tripAtOnce } from '../support/nest.js';

/** All that the indicator uses of Terminus 10 and 11, and by which it knows them. */
class HealthCheckError extends Error {
  constructor(
    message: string,
    readonly causes: unknown,
  ) {
    super(message);
  }
}
jest.unstable_mockModule('@nestjs/terminus', () => ({ HealthCheckError }));
const { ResilienceHealthIndicator } = await import('nestjs-resilience-pipelines/terminus');

describe('under Terminus 10 and 11', () => {
  const lostStore = useLostStore();

  it('a lost store is up with the detail, and only down is thrown', async () => {
    const pipelines = { payments: { circuitBreaker: tripAtOnce } };
    const app = await start({ store: lostStore(), pipelines }, [ResilienceHealthIndicator]);
    const check = () =>
      app.get(ResilienceHealthIndicator).isHealthy('it', { critical: ['payments'] });

    expect(check().it).toMatchObject({ status: 'up', degraded: true, store: { state: 'lost' } });
    await app.get(PipelineProvider).get('payments').executeOutcome(fail);
    expect(check).toThrow(HealthCheckError);
  });
});
