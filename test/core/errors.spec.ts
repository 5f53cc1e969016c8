import { jest } from '@jest/globals';
import * as core from 'nestjs-resilience-pipelines/core';

const CODES = {
  TimeoutRejectedError: 'TIMEOUT',
  BrokenCircuitError: 'CIRCUIT_OPEN',
  IsolatedCircuitError: 'CIRCUIT_ISOLATED',
  RateLimiterRejectedError: 'RATE_LIMITED',
  BulkheadRejectedError: 'BULKHEAD_FULL',
};

describe('errors', () => {
  let copy;
  beforeAll(async () => {
    jest.resetModules();
    copy = await import('nestjs-resilience-pipelines/core');
  });

  it.each(Object.entries(CODES))(
    '%s has the code %s, and is known to another copy of the package',
    (name, code) => {
      expect(copy[name]).not.toBe(core[name]);
      const error = new copy[name]({ pipeline: 'shop', timeout: 1 });
      expect(error).toMatchObject({
        name,
        code,
        pipeline: 'shop',
        message: expect.stringContaining('shop'),
      });
      expect(error).toBeInstanceOf(core.ResilienceError);
      const parents = name === 'IsolatedCircuitError' ? ['BrokenCircuitError'] : [];
      expect(Object.keys(CODES).filter((other) => error instanceof core[other])).toEqual([
        ...parents,
        name,
      ]);
    },
  );

  it('keeps chaos and configuration errors apart from refusals', () => {
    expect(new copy.ChaosError()).toBeInstanceOf(core.ChaosError);
    expect(new copy.ResilienceConfigError([])).toBeInstanceOf(core.ResilienceConfigError);
    for (const value of [new core.ChaosError(), new core.ResilienceConfigError([]), null, 'text']) {
      expect(value instanceof core.ResilienceError).toBe(false);
    }
  });

  it("tells a user's subclass from its parent", () => {
    class Mine extends core.BrokenCircuitError {}
    expect(new Mine()).toBeInstanceOf(Mine);
    expect(new core.BrokenCircuitError()).not.toBeInstanceOf(Mine);
  });
});
