import { Injectable, Module, type OnApplicationShutdown } from '@nestjs/common';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';

/** A provider for each shop rather than the global one, since the demo runs two in one process. */
@Injectable()
export class Prometheus implements OnApplicationShutdown {
  // Left to itself, the exporter would open a second port, on every interface.
  readonly exporter = new PrometheusExporter({ preventServerStart: true });
  readonly meterProvider = new MeterProvider({ readers: [this.exporter] });

  onApplicationShutdown(): Promise<void> {
    return this.meterProvider.shutdown();
  }
}

@Module({ providers: [Prometheus], exports: [Prometheus] })
export class PrometheusModule {}
