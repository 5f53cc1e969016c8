import { NotFoundException } from '@nestjs/common';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BrokenCircuitError,
  PipelineProvider,
  TimeoutRejectedError,
} from 'nestjs-resilience-pipelines';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { ResilienceOtelModule } from 'nestjs-resilience-pipelines/otel';
import { serveDashboard } from '../../dashboard/server-support.js';
import { errorWith, fail, hang, thrower } from '../../support/calls.js';
import { start } from '../../support/nest.js';

class Reader extends MetricReader {
  protected async onForceFlush() {}
  protected async onShutdown() {}
}

const running = (work) => (pipeline) => pipeline.execute(work);
const fetching = (fetch) => (pipeline) => resilientFetch(pipeline, { fetch })('http://127.0.0.1/');
const aborting = (reason) => (pipeline) => {
  const controller = new AbortController();
  const call = pipeline.execute(hang, { signal: controller.signal });
  controller.abort(reason);
  return call;
};

describe.each([
  ['a result', running(() => 1), 'success'],
  ['a 503 Response', running(() => new Response(null, { status: 503 })), 'failure'],
  ['a 404 Response', running(() => new Response(null, { status: 404 })), 'answer'],
  ['a thrown 404', running(thrower(new NotFoundException())), 'answer'],
  ['an unknown error', running(fail), 'failure'],
  ['a refusal', running(thrower(new BrokenCircuitError())), 'failure'],
  ["an HTTP client's reset", fetching(thrower(errorWith({ code: 'ECONNRESET' }))), 'failure'],
  [
    "an HTTP client's bad certificate",
    fetching(thrower(errorWith({ code: 'CERT_HAS_EXPIRED' }))),
    'mistake',
  ],
  ["the caller's abort", aborting(new Error('left')), 'aborted'],
  ['an outer timeout', aborting(new TimeoutRejectedError({ timeout: 1 })), 'failure'],
])('a call that ends in %s', (_, call, verdict) => {
  it(`is tagged as ${verdict} on the call duration alone`, async () => {
    const reader = new Reader();
    const meterProvider = new MeterProvider({ readers: [reader] });
    const app = await start(
      { pipelines: { pay: { retry: { maxRetryAttempts: 0 } } } },
      [],
      [ResilienceOtelModule.forRoot({ meterProvider })],
    );
    await call(app.get(PipelineProvider).get('pay')).catch(() => {});

    const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
    const tagged = metrics.flatMap(({ descriptor, dataPoints }) =>
      dataPoints.flatMap(({ attributes }) =>
        'call.verdict' in attributes ? [[descriptor.name, attributes['call.verdict']]] : [],
      ),
    );
    expect(tagged).toEqual(
      verdict === 'success' ? [] : [['resilience.polly.pipeline.duration', verdict]],
    );
  });

  it(`is ${verdict === 'failure' ? 'a' : 'no'} failure on the dashboard`, async () => {
    const resilience = { pipelines: { payments: { timeout: '1s' } } };
    const { pipeline, clock, detail } = await serveDashboard(undefined, { resilience });
    await call(pipeline()).catch(() => {});
    await clock.advance('1s');

    const { samples, events } = await detail();
    const [[, calls, failures]] = samples;
    expect([calls, failures]).toEqual([1, verdict === 'failure' ? 1 : 0]);
    const isListed = events.some(({ name }) => name === 'PipelineExecuted');
    expect(isListed).toBe(verdict === 'failure' || verdict === 'mistake');
  });
});
