import {
  ConflictException,
  Injectable,
  Logger,
  ServiceUnavailableException,
  type BeforeApplicationShutdown,
} from '@nestjs/common';
import {
  detach,
  PipelineProvider,
  runSaga,
  SagaError,
  type Saga,
} from 'nestjs-resilience-pipelines';
import type { Product } from '../catalogue/catalogue.client.js';
import { PaymentsClient } from '../payments/payments.client.js';
import { Attempts, sagaOf, type Attempt } from './attempts.js';
import { Orders, type Order } from './orders.js';

@Injectable()
export class CheckoutService implements BeforeApplicationShutdown {
  private readonly logger = new Logger(CheckoutService.name);
  /** Gives both halves of a double click one answer. The database is what keeps replicas apart. */
  private readonly inProgress = new Map<string, Promise<Order>>();

  constructor(
    private readonly pipelines: PipelineProvider,
    private readonly payments: PaymentsClient,
    private readonly attempts: Attempts,
    private readonly orders: Orders,
  ) {}

  checkout(cartId: string, product: Product): Promise<Order> {
    let order = this.inProgress.get(cartId);
    if (!order) {
      // Neither the request's deadline nor its disconnect may stop a checkout halfway.
      // A client that has lost the answer repeats its request with the same `cartId`.
      order = detach(() => this.buy(cartId, product)).finally(() => this.inProgress.delete(cartId));
      this.inProgress.set(cartId, order);
    }
    return order;
  }

  async beforeApplicationShutdown(): Promise<void> {
    await Promise.allSettled(this.inProgress.values());
  }

  private async buy(cartId: string, product: Product): Promise<Order> {
    // Recorded before the card is touched, so that recovery can find any hold.
    const attempt = await this.attempts.begin(cartId).catch((cause: unknown) => {
      throw askAgain(cartId, cause);
    });
    if (!attempt) return this.earlierOrder(cartId);

    try {
      const order = await runSaga((saga) => this.steps(saga, attempt, product), sagaOf(attempt));
      await this.settle(attempt);
      return order;
    } catch (error) {
      if (!(error instanceof SagaError)) {
        // The hold is void, or an open circuit kept it from being made.
        await this.settle(attempt);
        throw error;
      }
      this.logger.warn(`Attempt ${attempt.id} is left to recovery. ${error.message}`);
      // The order stands even though its money is only held.
      if (error.committed) return error.result as Order;
      throw askAgain(cartId, error);
    }
  }

  private async steps(saga: Saga, attempt: Attempt, product: Product): Promise<Order> {
    const settlement = this.pipelines.get('settlement');

    // `runKey` names the hold even when its answer was lost.
    const hold = await saga.step('authorize', {
      pipeline: this.pipelines.get('payments'),
      undoPipeline: settlement,
      confirmPipeline: settlement,
      run: (context) => this.payments.authorize(product.cents, context),
      undo: async (_hold, context) => {
        // A commit that threw may have happened all the same. Only the database can rule that out.
        await this.attempts.fail(attempt);
        return this.payments.void(context.runKey, context);
      },
      confirm: (_hold, context) => this.payments.capture(context.runKey, context),
    });

    // The commit decides the saga, so it is a `run`, and nothing that can fail comes after it.
    return saga.step('commit', {
      pipeline: this.pipelines.get('orders'),
      run: () =>
        this.orders.place(attempt, { cartId: attempt.cartId, product, paymentId: hold.id }),
    });
  }

  private async earlierOrder(cartId: string): Promise<Order> {
    const order = await this.orders.find(cartId);
    if (!order) throw new ConflictException('This cart is being checked out. Ask again shortly');
    return order;
  }

  /** If this fails, the customer's answer stands: recovery repeats the capture or the void. */
  private async settle(attempt: Attempt): Promise<void> {
    await this.attempts.settle(attempt).catch((error: unknown) => {
      this.logger.warn(`Attempt ${attempt.id} is left to recovery. ${String(error)}`);
    });
  }
}

function askAgain(cartId: string, cause: unknown): Error {
  const message = 'The checkout did not finish. Ask again later with the same cartId';
  return new ServiceUnavailableException({ statusCode: 503, message, cartId }, { cause });
}
