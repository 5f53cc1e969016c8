import '../fastify/steady-ticks.js';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Param } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ResilienceModule } from 'nestjs-resilience-pipelines';
import { Priority, ResilienceSheddingModule } from 'nestjs-resilience-pipelines/shedding';
import { decorate, moduleOf } from '../support/nest.js';
import { serve } from '../support/processes.js';

function spin(ms) {
  const end = performance.now() + ms;
  while (performance.now() < end);
}

/** What a request does, by the last segment of its path. */
const WORK = {
  empty() {},
  'cpu-first': () => spin(5),
  'await-first': () => sleep(2).then(() => spin(5)),
  'long-await-first': () => sleep(20).then(() => spin(5)),
  'io-only': () => sleep(200),
};

class ShopController {
  async checkOut(work) {
    await WORK[work]();
    return {};
  }

  async browse(work) {
    await WORK[work]();
    return {};
  }
}
decorate(ShopController, 'checkOut', [Get('critical/:work'), Priority('critical')], [String]);
decorate(ShopController, 'browse', [Get('normal/:work')], [String]);
for (const method of ['checkOut', 'browse']) Param('work')(ShopController.prototype, method, 0);
Controller()(ShopController);

async function adapterFor(platform) {
  if (platform === 'fastify')
    return new (await import('@nestjs/platform-fastify')).FastifyAdapter();
  return new (await import('@nestjs/platform-express')).ExpressAdapter();
}

await serve(async ({ platform, protection }) => {
  const shedding = protection === 'shedding' ? [ResilienceSheddingModule.forRoot()] : [];
  const imports = [ResilienceModule.forRoot(), ...shedding];
  const module = moduleOf({ imports, controllers: [ShopController] });
  const app = await NestFactory.create(module, await adapterFor(platform));
  if (protection === 'under-pressure') {
    // The thresholds of its README, which has them off by default.
    const limits = { maxEventLoopDelay: 1000, maxEventLoopUtilization: 0.98 };
    const options = { ...limits, eventLoopUtilizationMode: 'interval' };
    await app.register((await import('@fastify/under-pressure')).default, options);
  }
  await app.listen(0, '127.0.0.1');
  app.getHttpServer().keepAliveTimeout = 120_000;

  return {
    port: () => app.getHttpServer().address().port,

    /** In microseconds, for all threads. */
    cpu() {
      const { user, system } = process.cpuUsage();
      return user + system;
    },

    disturb({ stall, chunk }) {
      if (stall) setTimeout(spin, 2000, stall);
      if (chunk) setInterval(spin, chunk * 2, chunk);
    },
  };
});
