import assert from 'node:assert/strict';
import { NestFactory } from '@nestjs/core';
import {
  CircuitBreaker,
  ResilienceModule,
  Resilient,
  Retry,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { decorate, moduleOf } from '../support/nest.js';
import { serve } from '../support/processes.js';

const METHODS_A_CLASS = 10;
const [retry, circuitBreaker, timeout] = [{ delay: 1 }, { failureRatio: 0.5 }, '10s'];

const DECORATORS = {
  named: () => [Resilient('payments')],
  inline: () => [Retry(retry), CircuitBreaker(circuitBreaker), Timeout(timeout)],
};

function defineService(name, style) {
  const Service = Object.defineProperty(class {}, 'name', { value: name });
  for (let index = 0; index < METHODS_A_CLASS; index++) {
    Service.prototype[`method${index}`] = async (work) => work();
    if (style !== 'none') decorate(Service, `method${index}`, DECORATORS[style](), [Function]);
  }
  return Service;
}

await serve(({ methods, style }) => ({
  /** Milliseconds from the first class definition until the application is initialised. */
  async measure() {
    const start = performance.now();
    const providers = Array.from({ length: methods / METHODS_A_CLASS }, (_, index) =>
      defineService(`Service${index}`, style),
    );
    const pipelines = { payments: { retry, circuitBreaker, timeout } };
    const imports = [ResilienceModule.forRoot({ pipelines })];
    const app = await NestFactory.createApplicationContext(moduleOf({ imports, providers }));
    const ms = performance.now() - start;

    let runs = 0;
    const failOnce = () => assert.ok(++runs > 1);
    await Promise.allSettled([app.get(providers.at(-1)).method0(failOnce)]);
    assert.equal(runs, style === 'none' ? 1 : 2, 'attempts of a call that fails once');
    return ms;
  },
}));
