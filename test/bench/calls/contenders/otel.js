import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { ResilienceOtelModule } from 'nestjs-resilience-pipelines/otel';

/** Collects when asked, as the Prometheus exporter does. */
class PullReader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

export function startMetrics() {
  const reader = new PullReader();
  const meterProvider = new MeterProvider({ readers: [reader] });
  return {
    meterProvider,
    module: ResilienceOtelModule.forRoot({ meterProvider }),
    async recordedCalls() {
      const { resourceMetrics } = await reader.collect();
      return resourceMetrics.scopeMetrics
        .flatMap(({ metrics }) => metrics)
        .filter(({ descriptor }) => descriptor.name === 'resilience.polly.pipeline.duration')
        .flatMap(({ dataPoints }) => dataPoints)
        .reduce((sum, { value }) => sum + value.count, 0);
    },
  };
}
