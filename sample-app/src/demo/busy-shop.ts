import { parentPort, workerData } from 'node:worker_threads';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ResilienceModule } from 'nestjs-resilience-pipelines';
import { Priority, ResilienceSheddingModule } from 'nestjs-resilience-pipelines/shedding';

// Runs in a thread of its own, so that its overload does not slow the demo's clients.
const { sheds, cpuMs } = workerData as { sheds: boolean; cpuMs: number };

function render(): object {
  const end = performance.now() + cpuMs;
  while (performance.now() < end);
  return {};
}

@Controller()
class BusyController {
  @Get('checkout')
  @Priority('critical')
  checkout(): object {
    return render();
  }

  @Get('browse')
  browse(): object {
    return render();
  }
}

@Module({
  imports: [ResilienceModule.forRoot(), ...(sheds ? [ResilienceSheddingModule.forRoot()] : [])],
  controllers: [BusyController],
})
class BusyModule {}

const app = await NestFactory.create(BusyModule, { logger: ['fatal'] });
await app.listen(0, '127.0.0.1');
parentPort?.postMessage(await app.getUrl());
