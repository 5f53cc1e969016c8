import { Injectable } from '@nestjs/common';
import { failure, FakeService, ok, type Call, type Reply } from './fake-service.js';

@Injectable()
export class FakePayments extends FakeService {
  /** Payments taken, by idempotency key. */
  readonly ledger = new Map<string, { id: string; cents: number }>();

  protected answer(call: Call): Reply {
    switch (call.route) {
      case 'POST /charge':
        return this.charge(call);
      case 'GET /payment':
        return this.find(call);
      default:
        return failure(404, 'No such route');
    }
  }

  private charge({ headers, body }: Call): Reply {
    const key = headers['idempotency-key']?.toString();
    if (!key) return failure(400, 'The Idempotency-Key header is missing');
    const { cents } = body as { cents: number };
    const payment = this.ledger.get(key) ?? { id: String(this.ledger.size + 1), cents };
    this.ledger.set(key, payment);
    return ok(payment);
  }

  private find({ query }: Call): Reply {
    const payment = [...this.ledger.values()].find(({ id }) => id === query.get('id'));
    return payment ? ok(payment) : failure(404, 'No such payment');
  }
}
