import { Module } from '@nestjs/common';
import { ResilienceModule } from 'nestjs-resilience-pipelines';
import { CatalogueModule } from './catalogue/catalogue.module.js';
import { CheckoutModule } from './checkout/checkout.module.js';
import { PaymentsModule } from './payments/payments.module.js';
import { CircuitsController } from './resilience/circuits.controller.js';
import { pipelines } from './resilience/pipelines.js';
import { TestUserChaos } from './resilience/test-user.chaos.js';
import { UsersModule } from './users/users.module.js';

@Module({
  imports: [
    ResilienceModule.forRoot({ pipelines, chaos: { manager: TestUserChaos } }),
    CatalogueModule,
    CheckoutModule,
    PaymentsModule,
    UsersModule,
  ],
  controllers: [CircuitsController],
  providers: [TestUserChaos],
})
export class AppModule {}
