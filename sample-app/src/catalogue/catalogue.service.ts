import { Injectable } from '@nestjs/common';
import { Chaos, Fallback, Resilient, Signal, Timeout } from 'nestjs-resilience-pipelines';
import { CatalogueClient, type Product } from './catalogue.client.js';

@Injectable()
export class CatalogueService {
  constructor(private readonly client: CatalogueClient) {}

  /** A whole pipeline, by name. The signal cancels the request when an attempt times out. */
  @Resilient('catalogue')
  async product(id: string, @Signal() signal?: AbortSignal): Promise<Product> {
    return this.client.product(id, signal);
  }

  /** Single strategies with options of their own: a page is better without this list than late. */
  @Fallback({ value: [] })
  @Timeout('500ms')
  @Chaos({ injectionRate: 1, fault: true })
  async related(id: string, @Signal() signal?: AbortSignal): Promise<Product[]> {
    return this.client.related(id, signal);
  }
}
