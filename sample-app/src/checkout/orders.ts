import { Injectable } from '@nestjs/common';
import type { Product } from '../catalogue/catalogue.client.js';

export interface Order {
  cartId: string;
  product: Product;
  paymentId: string;
}

/** Stands in for a table whose primary key is the cart. */
@Injectable()
export class Orders {
  private readonly rows = new Map<string, Order>();

  list(): Order[] {
    return [...this.rows.values()];
  }

  find(cartId: string): Order | undefined {
    return this.rows.get(cartId);
  }

  save(order: Order): Order {
    this.rows.set(order.cartId, order);
    return order;
  }

  remove(cartId: string): void {
    this.rows.delete(cartId);
  }
}
