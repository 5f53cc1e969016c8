import assert from 'node:assert/strict';
import type { AddressInfo, Server } from 'node:net';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { ResilienceModule, Timeout } from 'nestjs-resilience-pipelines';
import { firstValueFrom } from 'rxjs';

@Controller()
class StockController {
  @MessagePattern('hang')
  @Timeout('10ms')
  async hang() {
    await new Promise(() => {});
  }
}

@Module({ imports: [ResilienceModule.forRoot()], controllers: [StockController] })
class StockModule {}

/** Nest sends the code only for an instance of its own `RpcException`. */
async function main(): Promise<void> {
  const tcp = (port: number) =>
    ({ transport: Transport.TCP, options: { host: '127.0.0.1', port } }) as const;
  const app = await NestFactory.createMicroservice(StockModule, { ...tcp(0), logger: false });
  await app.listen();
  const client = ClientProxyFactory.create(
    tcp((app.unwrap<Server>().address() as AddressInfo).port),
  );
  try {
    await assert.rejects(firstValueFrom(client.send('hang', {})), { code: 'TIMEOUT' });
    console.log('The error was mapped');
  } finally {
    client.close();
    await app.close();
  }
}

void main();
