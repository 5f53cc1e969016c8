import { createRequire } from 'node:module';
import { resetUnboundInstances, bypassUnboundInstances } from 'nestjs-resilience-pipelines/testing';
import { expect, it, onTestFinished } from 'vitest';

// The application is CommonJS, so it has another build of the package than the set-up file has.
const require = createRequire(import.meta.url);
const { Payments } = require('./out/app.js');
const { steps } = require('./out/job.js');

for (const step of steps) it(step.name, step, 120_000);

it("bypasses the other build's decorators", async () => {
  expect(require('nestjs-resilience-pipelines/testing').bypassUnboundInstances).not.toBe(
    bypassUnboundInstances,
  );
  expect(await new Payments({ call: async () => 'paid' }).named()).toBe('paid');
});

it("resets the other build's circuits", async () => {
  bypassUnboundInstances(false);
  onTestFinished(() => bypassUnboundInstances());
  const down = new Payments({ call: () => Promise.reject(new Error('down')) });
  const up = new Payments({ call: async () => 'paid' });
  await Promise.allSettled([down.inline(), down.inline()]);
  await expect(up.inline()).rejects.toMatchObject({ code: 'CIRCUIT_OPEN' });

  resetUnboundInstances();

  expect(await up.inline()).toBe('paid');
});
