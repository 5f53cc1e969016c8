import { setTimeout as sleep } from 'node:timers/promises';
import { Global, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ResilienceModule, Retry } from 'nestjs-resilience-pipelines';

// Prints the order in which things end at a shutdown, which each major version of Nest arranges anew.
const log: string[] = [];

@Injectable()
class Store {
  private readonly tried = new Set<string>();

  @Retry({ delay: 100 })
  async save(what: string): Promise<void> {
    if (this.tried.has(what)) return void log.push(what);
    this.tried.add(what);
    throw new Error('Connection reset');
  }
}

const hook = (name: string) => ({
  provide: name,
  useFactory: (store: Store) => ({
    async onModuleDestroy() {
      log.push('hook');
      await sleep(1);
      await store.save('flushed');
    },
  }),
  inject: [Store],
});
const noting = (name: string) => ({
  provide: name,
  useValue: { onModuleDestroy: () => log.push('hook') },
});

@Global()
@Module({ providers: [noting('global')] })
class GlobalModule {}

@Module({ providers: [noting('deep')] })
class DeepModule {}

@Module({ imports: [DeepModule], providers: [Store, hook('feature')] })
class FeatureModule {}

@Module({
  imports: [GlobalModule, FeatureModule, ResilienceModule.forRoot()],
  providers: [noting('root')],
})
class AppModule {}

async function main(): Promise<void> {
  const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
  void app.get(Store).save('drained');
  await app.close();
  console.log(log[0], log.includes('flushed'), log.length);
}

void main();
