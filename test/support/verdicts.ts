import { createPipeline, isFailure, isTransient } from 'nestjs-resilience-pipelines/core';
import { standardHttp } from 'nestjs-resilience-pipelines/http';
import { setUp, start, thrower } from './calls.js';
import { flush } from './clock.js';

/** What a real client threw. Failing here means that the test did not provoke an error. */
export async function thrownBy(work: () => unknown) {
  const outcome = await createPipeline({}).executeOutcome(work);
  if (outcome.ok) throw new Error('The client did not throw');
  return outcome.error as any;
}

async function raises(definition, event, error) {
  const { pipeline, events } = setUp(definition);
  await pipeline.executeOutcome(thrower(error));
  return events(event).length > 0;
}

/** What every part of the library makes of an error. */
export async function treatmentOf(error) {
  const retry = { maxRetryAttempts: 1, delay: 0, respectRetryAfter: false };
  return {
    retried: await raises({ retry }, 'OnRetry', error),
    counted: await raises({ circuitBreaker: { consecutiveFailures: 1 } }, 'OnCircuitOpened', error),
    replaced: await raises({ fallback: { value: 1 } }, 'OnFallback', error),
    retriedByStandardHttp: await raises(standardHttp({ retry }), 'OnRetry', error),
    isFailure: isFailure({ ok: false, error }),
    isTransient: isTransient({ ok: false, error }),
  };
}

export const judge = async (work) => treatmentOf(await thrownBy(work));

export const TRANSIENT = {
  retried: true,
  counted: true,
  replaced: true,
  retriedByStandardHttp: true,
  isFailure: true,
  isTransient: true,
};
export const UNKNOWN = { ...TRANSIENT, retriedByStandardHttp: false, isTransient: false };
export const IN_DOUBT = { ...UNKNOWN, retried: false };
export const DATABASE_IS_UP = { ...UNKNOWN, counted: false };
export const ANSWER = { ...DATABASE_IS_UP, retried: false, replaced: false, isFailure: false };

export const BACKOFF = 123;

/** The wait before the retry that follows `error`, or `undefined` if there is no retry. */
export async function waitAfter(error, options = {}) {
  const { pipeline, events } = setUp({ retry: { delay: BACKOFF, ...options } });
  start(pipeline, thrower(error));
  await flush();
  return events('OnRetry')[0]?.retryDelay;
}

export const isListedBy = (matcher, error) =>
  raises({ fallback: { value: 1, shouldHandle: [matcher] } }, 'OnFallback', error);

/** Whether `error` leaves nothing in a cache for a later outage. */
export async function removesStaleEntry(error, options = {}) {
  const cache = { ttl: 10, staleIfError: '1h', key: () => 'k', ...options };
  const { pipeline, clock } = setUp({ cache });
  await pipeline.execute(() => 'old');
  await clock.advance(10);
  await pipeline.executeOutcome(thrower(error));
  const outage = Object.assign(new Error('down'), { status: 503 });
  return !(await pipeline.executeOutcome(thrower(outage))).ok;
}
