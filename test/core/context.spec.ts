import { inspect } from 'node:util';
import { setUp } from '../support/calls.js';

describe('a context', () => {
  it('shows what identifies the call, and none of its properties, when it is logged', async () => {
    const options = { operationKey: 'pay', partition: 'eu', properties: { card: '4242' } };
    const context = await setUp({}).pipeline.execute((it) => it, options);
    const shown = { operationKey: 'pay', attemptNumber: 0, partition: 'eu' };
    expect([JSON.stringify(context), inspect(context)]).toEqual([
      JSON.stringify(shown),
      inspect(shown),
    ]);
  });
});
