import type { INestApplication } from '@nestjs/common';
import { PipelineProvider } from 'nestjs-resilience-pipelines';
import { startShop } from '../shop.js';
import { FakeCatalogue } from '../upstreams/fake-catalogue.js';
import type { Mode } from '../upstreams/fake-service.js';
import { sendTraffic, type Load, type Sample } from './traffic.js';

export interface Measurement {
  samples: Sample[];
  upstreamCalls: number;
}

/** One side of the comparison. It has a whole shop to itself, so its upstream calls are its own. */
export class Lane {
  private constructor(
    private readonly shop: INestApplication,
    private readonly url: string,
  ) {}

  static async open(path: string): Promise<Lane> {
    const shop = await startShop({ logger: ['fatal'] });
    return new Lane(shop, `${await shop.getUrl()}${path}`);
  }

  get circuitState() {
    return this.shop.get(PipelineProvider).get('catalogue').circuitState;
  }

  async measure(mode: Mode, load: Load): Promise<Measurement> {
    const catalogue = this.shop.get(FakeCatalogue);
    catalogue.mode = mode;
    const callsBefore = catalogue.calls;
    const samples = await sendTraffic(this.url, load);
    return { samples, upstreamCalls: catalogue.calls - callsBefore };
  }

  close(): Promise<void> {
    return this.shop.close();
  }
}
