import { Module } from '@nestjs/common';
import { CatalogueModule } from '../catalogue/catalogue.module.js';
import { DatabaseModule } from '../database/database.module.js';
import { OutboxModule } from '../outbox/outbox.module.js';
import { PaymentsModule } from '../payments/payments.module.js';
import { Attempts } from './attempts.js';
import { CheckoutController } from './checkout.controller.js';
import { CheckoutService } from './checkout.service.js';
import { Orders } from './orders.js';
import { Recovery } from './recovery.js';

@Module({
  imports: [CatalogueModule, DatabaseModule, OutboxModule, PaymentsModule],
  controllers: [CheckoutController],
  providers: [Attempts, CheckoutService, Orders, Recovery],
})
export class CheckoutModule {}
