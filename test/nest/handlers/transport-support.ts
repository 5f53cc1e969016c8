import { BrokenCircuitError, ResilienceModule } from 'nestjs-resilience-pipelines';
import { tripAtOnce, twice } from '../../support/nest.js';

/** The names and the cause say "secret", so that a test can look for them on the wire. */
export const resilience = (options = {}) =>
  ResilienceModule.forRoot({
    pipelines: {
      secretTimeout: { timeout: 20 },
      secretBreaker: { circuitBreaker: tripAtOnce },
      secretRetry: { retry: twice },
    },
    ...options,
  });

export const refusal = () =>
  new BrokenCircuitError({ pipeline: 'secret', retryAfter: 1200, cause: new Error('secret') });

export const TIMED_OUT = { statusCode: 504, code: 'TIMEOUT', message: 'The request timed out' };
export const OPEN = {
  statusCode: 503,
  code: 'CIRCUIT_OPEN',
  message: 'The service is temporarily unavailable',
};
