import { Module } from '@nestjs/common';
import { ResilienceHttpModule } from 'nestjs-resilience-pipelines/http';
import { DatabaseModule } from '../database/database.module.js';
import { Settings } from '../settings.js';
import { Shipments } from '../shipping/shipments.js';
import { ShippingModule } from '../shipping/shipping.module.js';
import { FakeBroker, FakeMail } from '../upstreams/fake-inboxes.js';
import { UpstreamsModule } from '../upstreams/upstreams.module.js';
import { Broker, LocalBroker } from './broker.js';
import { MailClient } from './mail.client.js';
import { Outbox } from './outbox.js';
import { RabbitBroker } from './rabbit.broker.js';
import { Relay } from './relay.js';

@Module({
  imports: [
    DatabaseModule,
    ShippingModule,
    UpstreamsModule,
    // With no `pipeline` it gets standardHttp() under its own name, which resilience.yaml tunes.
    ResilienceHttpModule.registerAsync({
      name: 'mail',
      imports: [UpstreamsModule],
      inject: [Settings, FakeMail],
      useFactory: ({ mailUrl }: Settings, fake: FakeMail) => ({
        baseUrl: mailUrl ?? fake.url,
        headers: { 'content-type': 'application/json' },
      }),
    }),
  ],
  providers: [
    MailClient,
    Outbox,
    Relay,
    {
      provide: Broker,
      inject: [Settings, FakeBroker, Shipments],
      useFactory: ({ amqpUrl }: Settings, fake: FakeBroker, shipments: Shipments) =>
        amqpUrl ? new RabbitBroker(amqpUrl) : new LocalBroker(fake.url, shipments),
    },
  ],
  exports: [Outbox],
})
export class OutboxModule {}
