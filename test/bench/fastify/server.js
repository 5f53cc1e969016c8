import './steady-ticks.js';
import assert from 'node:assert/strict';
import { Controller, Get, Inject } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { decorate, moduleOf } from '../support/nest.js';
import { serve } from '../support/processes.js';

let runs = 0;
let failNext = false;
let hangNext = false;

class Payments {
  async charge(id) {
    runs++;
    if (failNext) {
      failNext = false;
      throw new Error('down');
    }
    if (hangNext) {
      hangNext = false;
      await new Promise(() => {});
    }
    return { id, status: 'paid' };
  }
}

class PaymentsController {
  constructor(payments) {
    this.payments = payments;
  }

  charge() {
    return this.payments.charge(7);
  }
}
Inject(Payments)(PaymentsController, undefined, 0);
decorate(PaymentsController, 'charge', [Get()]);
Controller('payment')(PaymentsController);

async function protect(options, isPlain) {
  const { ResilienceModule, Resilient } = await import('nestjs-resilience-pipelines');
  if (!isPlain) decorate(Payments, 'charge', [Resilient('payments')], [Number]);
  const payments = { retry: { delay: 1 }, circuitBreaker: true, timeout: '10s' };
  return ResilienceModule.forRoot({ pipelines: { payments }, ...options });
}

await serve(async ({ resilience, isPlain }) => {
  const imports = resilience ? [await protect(resilience, isPlain)] : [];
  const module = moduleOf({ imports, controllers: [PaymentsController], providers: [Payments] });
  const app = await NestFactory.create(module, new FastifyAdapter());
  await app.listen(0, '127.0.0.1');
  return {
    port: () => app.getHttpServer().address().port,

    /** Totals so far. CPU time is in microseconds, for all threads. */
    spent() {
      const { user, system } = process.cpuUsage();
      return { runs, cpu: user + system };
    },

    async verify() {
      failNext = true;
      const charge = app.get(Payments).charge(7);
      const retries = resilience && !isPlain;
      await (retries ? assert.doesNotReject(charge) : assert.rejects(charge, /down/));
      if (!resilience?.propagation) return;
      hangNext = true;
      const headers = { 'x-timeout-ms': '50' };
      const response = await fetch(`${await app.getUrl()}/payment`, { headers });
      assert.equal(response.status, 504, "the request's deadline did not end the call");
    },
  };
});
