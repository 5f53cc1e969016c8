import { BadRequestException, Injectable } from '@nestjs/common';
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
    return fetchJson(`${this.upstream.url}/product?${queryFor(id)}`, { signal });
  }

  related(id: string, signal?: AbortSignal): Promise<Product[]> {
    return fetchJson(`${this.upstream.url}/related?${queryFor(id)}`, { signal });
  }
}

/** A URL that is too long breaks the connection, so one caller could open the circuit for all. */
function queryFor(id: string): URLSearchParams {
  if (id.length > 200) throw new BadRequestException("A product's id has at most 200 characters");
  return new URLSearchParams({ id });
}
