import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { PipelineProvider, ResilienceControl } from 'nestjs-resilience-pipelines';
import { ResilienceOtelModule } from 'nestjs-resilience-pipelines/otel';
import { FakeClock } from '../support/clock.js';
import { start } from '../support/nest.js';

export class Reader extends MetricReader {
  readonly provider = new MeterProvider({ readers: [this] });
  protected async onForceFlush() {}
  protected async onShutdown() {}

  async scopes() {
    const { resourceMetrics, errors } = await this.collect();
    expect(errors).toEqual([]);
    return resourceMetrics.scopeMetrics;
  }

  /** Each series as its tags and its `value`, which for a histogram is the sum. */
  async series(name: string) {
    return (await this.scopes())
      .flatMap((scope) => scope.metrics)
      .filter(({ descriptor }) => descriptor.name === name)
      .flatMap(({ dataPoints }) => dataPoints)
      .map(({ attributes, value }) => ({ ...attributes, value: value.sum ?? value }));
  }

  async values(name: string, tag: string) {
    return Object.fromEntries((await this.series(name)).map((it) => [it[tag], it.value]));
  }
}

/** Starts an application with one pipeline, `pay`, whose metrics go to the reader. */
export async function setUp(definition, otel = {}, options = {}, providers = []) {
  const reader = new Reader();
  const clock = new FakeClock();
  const app = await start({ pipelines: { pay: definition }, clock, ...options }, providers, [
    ResilienceOtelModule.forRoot({ meterProvider: reader.provider, ...otel }),
  ]);
  const pay = app.get(PipelineProvider).get('pay');
  return { app, reader, clock, pay, control: app.get(ResilienceControl) };
}
