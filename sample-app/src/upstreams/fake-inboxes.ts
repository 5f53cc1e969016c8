import { Injectable } from '@nestjs/common';
import { failure, FakeService, ok, type Call, type Reply } from './fake-service.js';

/** Takes messages, each once. */
abstract class FakeInbox extends FakeService {
  /** By idempotency key. */
  readonly messages = new Map<string, unknown>();

  protected answer({ route, headers, body }: Call): Reply {
    if (route !== 'POST /messages') return failure(404, 'No such route');
    const key = headers['idempotency-key']?.toString();
    if (!key) return failure(400, 'The Idempotency-Key header is missing');
    if (!this.messages.has(key)) this.messages.set(key, body);
    return ok({ accepted: true });
  }
}

@Injectable()
export class FakeMail extends FakeInbox {}

@Injectable()
export class FakeBroker extends FakeInbox {}
