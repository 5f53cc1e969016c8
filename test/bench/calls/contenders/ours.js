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

/**
 * A real application, whose module has no options but the pipeline and those in `module`.
 * With `nested`, each call goes through a second method, which has a pipeline of the same kind.
 */
export async function create(contender, work, settings) {
  const { strategies, decorated, signal, otel, nested, module } = contender;
  class Payments {
    async order(id) {
      return this.charge(id);
    }
  }
  // The work is the method itself, so that we run no more code than the peers do.
  Payments.prototype.charge = work;
  if (signal) Signal()(Payments.prototype, 'charge', 1);
  if (decorated) decorate(Payments, 'charge', [Resilient('payments')], [Number, AbortSignal]);
  if (nested) decorate(Payments, 'order', [Resilient('orders')], [Number]);

  const metrics = otel ? (await import('./otel.js')).startMetrics() : undefined;
  const payments = define(strategies, settings);
  const pipelines = nested ? { payments, orders: payments } : { payments };
  const resilience = ResilienceModule.forRoot({ pipelines, ...module });
  const imports = metrics ? [resilience, metrics.module] : [resilience];
  const app = await NestFactory.createApplicationContext(
    moduleOf({ imports, providers: [Payments] }),
  );
  const service = app.get(Payments);
  const pipeline = app.get(PipelineProvider).get('payments');
  const method = nested ? (id) => service.order(id) : (id) => service.charge(id);
  return {
    call: decorated ? method : (id) => pipeline.execute(() => work(id)),
    refusal: (error) => error.code === 'CIRCUIT_OPEN',
    recordedCalls: metrics?.recordedCalls,
  };
}
