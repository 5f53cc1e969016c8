import { Injectable } from '@nestjs/common';
import { failure, FakeService, ok, type Call, type Reply } from './fake-service.js';

interface Entry {
  id: string;
  cents: number;
  status: 'authorized' | 'captured' | 'voided';
}

/** From before the shop opened, so that there is always a payment to look up. */
const EARLIER: Entry = { id: '0', cents: 2400, status: 'captured' };

@Injectable()
export class FakePayments extends FakeService {
  /** Payments, by the idempotency key that authorised them. */
  readonly ledger = new Map<string, Entry>();

  protected answer({ route, query, headers, body }: Call): Reply {
    if (route === 'GET /payment') return this.find(query.get('id'));
    const key = headers['idempotency-key']?.toString();
    if (!key) return failure(400, 'The Idempotency-Key header is missing');
    switch (route) {
      case 'POST /authorize':
        return this.authorize(key, (body as { cents: number }).cents);
      case 'POST /capture':
        return this.settle((body as { authorization: string }).authorization, 'captured');
      case 'POST /void':
        return this.void((body as { authorization: string }).authorization);
      default:
        return failure(404, 'No such route');
    }
  }

  private authorize(key: string, cents: number): Reply {
    const payment = this.ledger.get(key) ?? this.open(key, cents);
    if (payment.status === 'voided') return failure(409, 'This payment was voided');
    return payment.cents === cents ? ok(payment) : failure(409, 'This key had another amount');
  }

  /** A void may overtake its authorisation. It leaves an entry, so that the late one is refused. */
  private void(key: string): Reply {
    if (!this.ledger.has(key)) this.open(key, 0);
    return this.settle(key, 'voided');
  }

  private settle(key: string, status: 'captured' | 'voided'): Reply {
    const payment = this.ledger.get(key);
    if (!payment) return failure(404, 'No such payment');
    if (payment.status === 'authorized') payment.status = status;
    return payment.status === status ? ok(payment) : failure(409, `Already ${payment.status}`);
  }

  private open(key: string, cents: number): Entry {
    const payment: Entry = { id: String(this.ledger.size + 1), cents, status: 'authorized' };
    this.ledger.set(key, payment);
    return payment;
  }

  private find(id: string | null): Reply {
    const payment = [EARLIER, ...this.ledger.values()].find((entry) => entry.id === id);
    return payment ? ok(payment) : failure(404, 'No such payment');
  }
}
