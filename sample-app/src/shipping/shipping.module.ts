import { Module } from '@nestjs/common';
import { Transport, type RmqOptions } from '@nestjs/microservices';
import { DatabaseModule } from '../database/database.module.js';
import { QUEUE } from './order-placed.js';
import { Shipments } from './shipments.js';
import { ShippingController } from './shipping.controller.js';

/** The consumer of the shop's events. It stands for another team's service. */
@Module({
  imports: [DatabaseModule],
  controllers: [ShippingController],
  providers: [Shipments],
  exports: [Shipments],
})
export class ShippingModule {}

export const shippingTransport = (amqpUrl: string): RmqOptions => ({
  transport: Transport.RMQ,
  options: {
    urls: [amqpUrl],
    queue: QUEUE,
    queueOptions: { durable: true },
    // The broker keeps an event until the handler has stored it.
    noAck: false,
    prefetchCount: 10,
    socketOptions: { reconnectTimeInSeconds: 1 },
  },
});
