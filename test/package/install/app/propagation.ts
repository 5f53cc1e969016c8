import 'reflect-metadata';
import { Controller, Get, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ResilienceModule, Retry, Timeout } from 'nestjs-resilience-pipelines';

@Controller()
class Orders {
  // It answers by itself in the end, so that a deadline that is ignored shows as a 201.
  @Post('slow')
  @Timeout('1m')
  async slow() {
    await new Promise((resolve) => setTimeout(resolve, 10_000).unref());
  }

  @Get('down')
  @Retry({ delay: 0 })
  async down() {
    throw new Error('Connection reset');
  }
}

@Module({ imports: [ResilienceModule.forRoot({ propagation: true })], controllers: [Orders] })
class AppModule {}

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: false, forceCloseConnections: true });
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const slow = await fetch(`${url}/slow`, { method: 'POST', headers: { 'x-timeout-ms': '50' } });
  const down = await fetch(`${url}/down`);
  console.log(`${slow.status} ${down.status} ${down.headers.get('x-should-retry')}`);
  await app.close();
}

void main();
