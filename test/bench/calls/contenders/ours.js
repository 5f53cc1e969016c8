import { NestFactory } from '@nestjs/core';
import { PipelineProvider, ResilienceModule, Resilient, Signal } from 'nestjs-resilience-pipelines';
import { decorate, moduleOf } from '../../support/nest.js';

function define(strategies, settings) {
  const { retries, delay, timeout, threshold, breakDuration, permits, queued } = settings;
  const options = {
    totalTimeout: { totalTimeout: 10 * timeout },
    retry: { retry: { maxRetryAttempts: retries, delay } },
    breaker: { circuitBreaker: { failureRatio: 0.5, minimumThroughput: threshold, breakDuration } },
    consecutiveBreaker: { circuitBreaker: { consecutiveFailures: threshold, breakDuration } },
    timeout: { timeout },
    bulkhead: { bulkhead: { permitLimit: permits, queueLimit: queued } },
  };
  return Object.assign({}, ...strategies.map((name) => options[name]));
}

/** A real application, whose module has no option but the pipeline. */
export async function create({ strategies, decorated, signal, otel }, work, settings) {
  class Payments {}
  // The work is the method itself, so that we run no more code than the peers do.
  Payments.prototype.charge = work;
  if (signal) Signal()(Payments.prototype, 'charge', 1);
  if (decorated) decorate(Payments, 'charge', [Resilient('payments')], [Number, AbortSignal]);

  const metrics = otel ? (await import('./otel.js')).startMetrics() : undefined;
  const resilience = ResilienceModule.forRoot({
    pipelines: { payments: define(strategies, settings) },
  });
  const imports = metrics ? [resilience, metrics.module] : [resilience];
  const app = await NestFactory.createApplicationContext(
    moduleOf({ imports, providers: [Payments] }),
  );
  const payments = app.get(Payments);
  const pipeline = app.get(PipelineProvider).get('payments');
  return {
    call: decorated ? (id) => payments.charge(id) : (id) => pipeline.execute(() => work(id)),
    refusal: (error) => error.code === 'CIRCUIT_OPEN',
    recordedCalls: metrics?.recordedCalls,
  };
}
