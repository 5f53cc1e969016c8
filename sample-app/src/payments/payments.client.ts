import { Injectable } from '@nestjs/common';
import { fetchJson, postJson, type Once } from '../fetch-json.js';
import { Settings } from '../settings.js';
import { FakePayments } from '../upstreams/fake-payments.js';

export interface Payment {
  id: string;
  cents: number;
  status: 'authorized' | 'captured' | 'voided';
}

/** Plain HTTP calls, with no protection of their own. */
@Injectable()
export class PaymentsClient {
  private readonly url: string;

  constructor({ paymentsUrl }: Settings, fake: FakePayments) {
    this.url = paymentsUrl ?? fake.url;
  }

  /** Holds the money. The idempotency key is also the authorisation's name from then on. */
  authorize(cents: number, once: Once): Promise<Payment> {
    return postJson(`${this.url}/authorize`, { cents }, once);
  }

  capture(authorization: string, once: Once): Promise<Payment> {
    return postJson(`${this.url}/capture`, { authorization }, once);
  }

  void(authorization: string, once: Once): Promise<Payment> {
    return postJson(`${this.url}/void`, { authorization }, once);
  }

  payment(id: string, signal?: AbortSignal): Promise<Payment> {
    return fetchJson(`${this.url}/payment?${new URLSearchParams({ id })}`, { signal });
  }
}
