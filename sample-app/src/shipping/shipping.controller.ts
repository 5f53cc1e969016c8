import { Controller, Get, Logger } from '@nestjs/common';
import { Ctx, EventPattern, Payload, RmqContext } from '@nestjs/microservices';
import type { Channel, Message } from 'amqplib';
import { CircuitBreaker } from 'nestjs-resilience-pipelines';
import { isOrderPlaced, ORDER_PLACED } from './order-placed.js';
import { Shipments } from './shipments.js';

@Controller()
export class ShippingController {
  private readonly logger = new Logger(ShippingController.name);

  constructor(private readonly shipments: Shipments) {}

  @Get('shipments')
  list() {
    return this.shipments.list();
  }

  /** While the circuit is open, events are held and then requeued, rather than spinning. */
  @EventPattern<string>(ORDER_PLACED)
  @CircuitBreaker({ consecutiveFailures: 3, breakDuration: '2s' })
  async placed(@Payload() event: unknown, @Ctx() context: RmqContext): Promise<void> {
    const channel = context.getChannelRef() as Channel;
    const message = context.getMessage() as Message;
    if (!isOrderPlaced(event)) {
      // It would fail on every delivery. A real shop would give the queue a dead-letter exchange.
      this.logger.error('Dropped an event without a valid eventId and order.cartId');
      return channel.nack(message, false, false);
    }
    try {
      await this.shipments.prepare(event);
    } catch (error) {
      channel.nack(message);
      throw error;
    }
    channel.ack(message);
  }
}
