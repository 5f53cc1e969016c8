import { Injectable } from '@nestjs/common';
import { fetchJson } from '../fetch-json.js';
import { FakeCatalogue } from '../upstreams/fake-catalogue.js';

export interface Product {
  id: string;
  name: string;
  cents: number;
}

/** Plain HTTP calls, with no protection of their own. */
@Injectable()
export class CatalogueClient {
  constructor(private readonly upstream: FakeCatalogue) {}

  products(signal?: AbortSignal): Promise<Product[]> {
    return fetchJson(`${this.upstream.url}/products`, { signal });
  }

  product(id: string, signal?: AbortSignal): Promise<Product> {
    return fetchJson(`${this.upstream.url}/product?${new URLSearchParams({ id })}`, { signal });
  }

  related(id: string, signal?: AbortSignal): Promise<Product[]> {
    return fetchJson(`${this.upstream.url}/related?${new URLSearchParams({ id })}`, { signal });
  }
}
