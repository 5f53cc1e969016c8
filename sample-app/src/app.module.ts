import { Module, type DynamicModule } from '@nestjs/common';
import { ResilienceModule } from 'nestjs-resilience-pipelines';
import { ResilienceDashboardModule } from 'nestjs-resilience-pipelines/dashboard';
import { CatalogueModule } from './catalogue/catalogue.module.js';
import { CheckoutModule } from './checkout/checkout.module.js';
import { MetricsModule } from './metrics/metrics.module.js';
import { PaymentsModule } from './payments/payments.module.js';
import { CircuitsController } from './resilience/circuits.controller.js';
import { LoopbackGuard } from './resilience/loopback.guard.js';
import { pipelines } from './resilience/pipelines.js';
import { TestUserChaos } from './resilience/test-user.chaos.js';
import { UsersModule } from './users/users.module.js';

@Module({
  imports: [
    CatalogueModule,
    CheckoutModule,
    PaymentsModule,
    UsersModule,
    MetricsModule,
    ResilienceDashboardModule.forRoot({ path: 'resilience', guard: LoopbackGuard }),
  ],
  controllers: [CircuitsController],
  providers: [TestUserChaos],
})
export class AppModule {
  static reading(configFile: string): DynamicModule {
    return {
      module: AppModule,
      imports: [
        ResilienceModule.forRoot({ pipelines, configFile, chaos: { manager: TestUserChaos } }),
      ],
    };
  }
}
