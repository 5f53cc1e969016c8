import { Injectable } from '@nestjs/common';
import { postJson, type Once } from '../fetch-json.js';
import { FakeMail } from '../upstreams/fake-inboxes.js';
import type { Order } from './orders.js';

@Injectable()
export class MailClient {
  constructor(private readonly upstream: FakeMail) {}

  sendReceipt({ cartId, product }: Order, once: Once): Promise<unknown> {
    const mail = { cartId, subject: `Your order: ${product.name}` };
    return postJson(`${this.upstream.url}/messages`, mail, once);
  }
}
