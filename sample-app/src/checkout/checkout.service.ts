import { Injectable, Logger } from '@nestjs/common';
import { ClientProxy } from '@nestjs/microservices';
import {
  detach,
  PipelineProvider,
  runSaga,
  SagaError,
  type Saga,
} from 'nestjs-resilience-pipelines';
import { lastValueFrom } from 'rxjs';
import type { Product } from '../catalogue/catalogue.client.js';
import type { Once } from '../fetch-json.js';
import { PaymentsClient } from '../payments/payments.client.js';
import { MailClient } from './mail.client.js';
import { Orders, type Order } from './orders.js';

@Injectable()
export class CheckoutService {
  private readonly logger = new Logger(CheckoutService.name);
  private readonly inProgress = new Map<string, Promise<Order>>();

  constructor(
    private readonly pipelines: PipelineProvider,
    private readonly payments: PaymentsClient,
    private readonly orders: Orders,
    private readonly broker: ClientProxy,
    private readonly mail: MailClient,
  ) {}

  /** One saga for a cart: a second one that failed would undo the work of the first. */
  async checkout(cartId: string, product: Product): Promise<Order> {
    const earlier = this.inProgress.get(cartId) ?? this.orders.find(cartId);
    if (earlier) return earlier;
    // Later requests for the cart wait for this saga too, so this one's deadline must not end it.
    const saga = detach(() => this.placeOrder(cartId, product));
    const order = saga.finally(() => this.inProgress.delete(cartId));
    this.inProgress.set(cartId, order);
    return order;
  }

  private async placeOrder(cartId: string, product: Product): Promise<Order> {
    try {
      return await runSaga((saga) => this.steps(saga, cartId, product), {
        name: 'checkout',
        idempotencyKey: cartId,
        onError: ({ step, phase, error }) => this.logger.warn({ cartId, step, phase, error }),
      });
    } catch (error) {
      if (!(error instanceof SagaError)) throw error;
      // A real shop would store these for a job to repeat, and page somebody.
      this.logger.error({ cartId, message: error.message, failures: error.failures });
      // The order stands even though its money is only held.
      if (error.committed) return error.result as Order;
      throw error.cause;
    }
  }

  private async steps(saga: Saga, cartId: string, product: Product): Promise<Order> {
    const settlement = this.pipelines.get('settlement');
    const messages = this.pipelines.get('messages');

    // Reserve now, confirm at the end. `runKey` names the hold even when its answer was lost.
    const payment = await saga.step('authorize', {
      pipeline: this.pipelines.get('payments'),
      undoPipeline: settlement,
      confirmPipeline: settlement,
      run: (context) => this.payments.authorize(product.cents, context),
      undo: (_hold, context) => this.payments.void(context.runKey, context),
      confirm: (_hold, context) => this.payments.capture(context.runKey, context),
    });

    // Undo.
    const order = await saga.step('order', {
      run: () => this.orders.save({ cartId, product, paymentId: payment.id }),
      undo: () => this.orders.remove(cartId),
    });

    // Retry. If that is not enough, the event may be out all the same, so another retracts it.
    await saga.step('event', {
      pipeline: messages,
      run: (context) => this.publish('order.placed', order, context),
      undo: (_sent, context) => this.publish('order.cancelled', order, context),
    });

    // Ignore. An email cannot be taken back, so it comes after all that can fail the checkout.
    // Its HTTP client retries already, and a pipeline here would multiply the attempts.
    await saga.step('email', {
      run: (context) => this.mail.sendReceipt(order, context),
      onFailure: 'ignore',
    });

    return order;
  }

  private publish(pattern: string, order: Order, { idempotencyKey }: Once): Promise<unknown> {
    return lastValueFrom(this.broker.emit<unknown>(pattern, { eventId: idempotencyKey, order }));
  }
}
