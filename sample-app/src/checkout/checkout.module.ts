import { Module } from '@nestjs/common';
import { ClientProxy } from '@nestjs/microservices';
import { CatalogueModule } from '../catalogue/catalogue.module.js';
import { PaymentsModule } from '../payments/payments.module.js';
import { UpstreamsModule } from '../upstreams/upstreams.module.js';
import { BrokerClient } from './broker.client.js';
import { CheckoutController } from './checkout.controller.js';
import { CheckoutService } from './checkout.service.js';
import { MailClient } from './mail.client.js';
import { Orders } from './orders.js';

@Module({
  imports: [CatalogueModule, PaymentsModule, UpstreamsModule],
  controllers: [CheckoutController],
  providers: [
    CheckoutService,
    MailClient,
    Orders,
    { provide: ClientProxy, useClass: BrokerClient },
  ],
})
export class CheckoutModule {}
