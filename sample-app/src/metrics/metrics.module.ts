import { Module } from '@nestjs/common';
import { ResilienceOtelModule } from 'nestjs-resilience-pipelines/otel';
import { MetricsController } from './metrics.controller.js';
import { Prometheus, PrometheusModule } from './prometheus.js';

/** Serves the pipelines' metrics at `/metrics`, for Prometheus to scrape. */
@Module({
  imports: [
    PrometheusModule,
    // An application that starts OpenTelemetry's NodeSDK needs only `forRoot()`.
    ResilienceOtelModule.forRootAsync({
      imports: [PrometheusModule],
      inject: [Prometheus],
      useFactory: ({ meterProvider }: Prometheus) => ({ meterProvider }),
    }),
  ],
  controllers: [MetricsController],
})
export class MetricsModule {}
