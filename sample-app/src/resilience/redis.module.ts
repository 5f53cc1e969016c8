import { type DynamicModule, Module, type OnApplicationShutdown } from '@nestjs/common';
import { Redis } from 'ioredis';

/** The shop's own connection to Redis. The store borrows it, and leaves closing it to us. */
@Module({})
export class RedisModule implements OnApplicationShutdown {
  static at(url: string): DynamicModule {
    const connect = (): Redis =>
      // The store reports an outage once; without a listener, ioredis prints every failed attempt.
      new Redis(url).on('error', () => {});
    return {
      module: RedisModule,
      providers: [{ provide: Redis, useFactory: connect }],
      exports: [Redis],
    };
  }

  constructor(private readonly client: Redis) {}

  onApplicationShutdown(): void {
    this.client.disconnect();
  }
}
