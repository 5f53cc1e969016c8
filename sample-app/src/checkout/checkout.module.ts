import { Module } from '@nestjs/common';
import { ClientProxy } from '@nestjs/microservices';
import { ResilienceHttpModule } from 'nestjs-resilience-pipelines/http';
import { CatalogueModule } from '../catalogue/catalogue.module.js';
import { PaymentsModule } from '../payments/payments.module.js';
import { FakeMail } from '../upstreams/fake-inboxes.js';
import { UpstreamsModule } from '../upstreams/upstreams.module.js';
import { BrokerClient } from './broker.client.js';
import { CheckoutController } from './checkout.controller.js';
import { CheckoutService } from './checkout.service.js';
import { MailClient } from './mail.client.js';
import { Orders } from './orders.js';

@Module({
  imports: [
    CatalogueModule,
    PaymentsModule,
    UpstreamsModule,
    // With no `pipeline` it gets standardHttp() under its own name, which resilience.yaml tunes.
    ResilienceHttpModule.registerAsync({
      name: 'mail',
      imports: [UpstreamsModule],
      inject: [FakeMail],
      useFactory: (mail: FakeMail) => ({
        baseUrl: mail.url,
        headers: { 'content-type': 'application/json' },
      }),
    }),
  ],
  controllers: [CheckoutController],
  providers: [
    CheckoutService,
    MailClient,
    Orders,
    { provide: ClientProxy, useClass: BrokerClient },
  ],
})
export class CheckoutModule {}
