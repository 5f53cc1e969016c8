import { BadGatewayException, Injectable } from '@nestjs/common';
import { HttpClient, InjectHttpClient } from 'nestjs-resilience-pipelines/http';
import type { Order } from '../checkout/orders.js';
import type { Once } from '../fetch-json.js';

/** A named HTTP client brings its base URL, its headers and its pipeline. */
@Injectable()
export class MailClient {
  constructor(@InjectHttpClient('mail') private readonly http: HttpClient) {}

  async sendReceipt({ cartId, product }: Order, once: Once): Promise<unknown> {
    const response = await this.http.fetch('/messages', {
      method: 'POST',
      // Without a key, a POST that may have arrived is not sent again.
      headers: { 'idempotency-key': once.idempotencyKey },
      body: JSON.stringify({ cartId, subject: `Your order: ${product.name}` }),
      signal: once.signal,
    });
    if (response.ok) return response.json();
    await response.body?.cancel();
    throw new BadGatewayException(`The mail service answered ${response.status}`);
  }
}
