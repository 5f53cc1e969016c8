import { jest } from '@jest/globals';
import { BulkheadRejectedError } from 'nestjs-resilience-pipelines';
import { disposable, disposals, errorOf, script, setUp } from '../../support/calls.js';
import { fileWith, running, yaml } from '../../support/config.js';

describe('a lost answer', () => {
  it('lets the work finish, releases its result, and throws as a reset connection', async () => {
    const onAnswerLost = jest.fn();
    const { pipeline, events } = setUp({
      retry: { maxRetryAttempts: 1, delay: 0 },
      chaos: { injectionRate: 1, lostAnswer: true, onAnswerLost },
    });
    const results = [disposable(), disposable()];
    expect(await errorOf(pipeline, script(...results))).toMatchObject({
      name: 'ChaosError',
      code: 'ECONNRESET',
    });
    expect(results.map(disposals)).toEqual([1, 1]);
    expect([events('Chaos.OnLostAnswer').length, onAnswerLost.mock.calls.length]).toEqual([2, 2]);
  });

  it('is not made of a refusal', async () => {
    const { pipeline } = setUp({ chaos: { injectionRate: 1, lostAnswer: true } });
    const refusal = new BulkheadRejectedError();
    expect(await errorOf(pipeline, script(refusal))).toBe(refusal);
  });

  it('comes from a file, and from a control', async () => {
    const configFile = fileWith(
      yaml('a: { chaos: { lostAnswer: { injectionRate: 100% } } }', 'b: {}'),
    );
    const { get, control } = await running({ configFile, chaos: { enabled: true } });
    await control.setChaos('b', { injectionRate: 1, lostAnswer: true });
    for (const name of ['a', 'b'])
      expect((await errorOf(get(name), () => 1)).code).toBe('ECONNRESET');
  });
});
