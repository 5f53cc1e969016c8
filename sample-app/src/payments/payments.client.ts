import { Injectable } from '@nestjs/common';
import { fetchJson } from '../fetch-json.js';
import { FakePayments } from '../upstreams/fake-payments.js';

export interface Payment {
  id: string;
  cents: number;
}

/** Plain HTTP calls, with no protection of their own. */
@Injectable()
export class PaymentsClient {
  constructor(private readonly upstream: FakePayments) {}

  charge(cents: number, idempotencyKey: string, signal?: AbortSignal): Promise<Payment> {
    return fetchJson(`${this.upstream.url}/charge`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', 'idempotency-key': idempotencyKey },
      body: JSON.stringify({ cents }),
      signal,
    });
  }

  payment(id: string, signal?: AbortSignal): Promise<Payment> {
    return fetchJson(`${this.upstream.url}/payment?${new URLSearchParams({ id })}`, { signal });
  }
}
