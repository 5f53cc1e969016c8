import { fileURLToPath } from 'node:url';
import { Module, type DynamicModule } from '@nestjs/common';
import { Redis } from 'ioredis';
import { ResilienceModule } from 'nestjs-resilience-pipelines';
import { ResilienceDashboardModule } from 'nestjs-resilience-pipelines/dashboard';
import { RedisStore } from 'nestjs-resilience-pipelines/redis';
import { ResilienceSheddingModule } from 'nestjs-resilience-pipelines/shedding';
import { CatalogueModule } from './catalogue/catalogue.module.js';
import { CheckoutModule } from './checkout/checkout.module.js';
import { MetricsModule } from './metrics/metrics.module.js';
import { PaymentsModule } from './payments/payments.module.js';
import { CircuitsController } from './resilience/circuits.controller.js';
import { LoopbackGuard } from './resilience/loopback.guard.js';
import { pipelines } from './resilience/pipelines.js';
import { RedisModule } from './resilience/redis.module.js';
import { TestUserChaos } from './resilience/test-user.chaos.js';
import { Settings } from './settings.js';
import { ShippingModule } from './shipping/shipping.module.js';
import { UsersModule } from './users/users.module.js';

export const CONFIG_FILE = fileURLToPath(new URL('../resilience.yaml', import.meta.url));

@Module({
  imports: [
    CatalogueModule,
    CheckoutModule,
    PaymentsModule,
    ShippingModule,
    UsersModule,
    MetricsModule,
    ResilienceSheddingModule.forRoot(),
    ResilienceDashboardModule.forRoot({ path: 'resilience', guard: LoopbackGuard }),
  ],
  controllers: [CircuitsController],
  providers: [TestUserChaos],
})
export class AppModule {
  static reading(configFile: string, settings: Settings): DynamicModule {
    const { redisUrl } = settings;
    const options = {
      pipelines: pipelines({ shared: Boolean(redisUrl) }),
      configFile,
      chaos: { manager: TestUserChaos },
      // Pipelines end at the caller's deadline, and an answer says when retrying it is pointless.
      propagation: true,
      telemetry: { style: 'plain' } as const,
    };
    const resilience = redisUrl
      ? ResilienceModule.forRootAsync({
          imports: [RedisModule.at(redisUrl)],
          inject: [Redis],
          useFactory: (client: Redis) => ({
            ...options,
            store: new RedisStore(client, { prefix: 'shop' }),
          }),
        })
      : ResilienceModule.forRoot(options);
    return {
      module: AppModule,
      global: true,
      imports: [resilience],
      providers: [{ provide: Settings, useValue: settings }],
      exports: [Settings],
    };
  }
}

/** For `check --module` and `simulate --module`, which cannot call `reading` themselves. */
export const shop = AppModule.reading(CONFIG_FILE, {});
