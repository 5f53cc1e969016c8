import { boom, fail, hang, script, setUp, start, thrower } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

describe('actionGenerator', () => {
  it('replaces the call, or wraps it', async () => {
    const run = (actionGenerator) =>
      setUp({ hedging: { actionGenerator } }).pipeline.execute(script(boom, 'again'));
    expect(await run(() => (context) => `replica ${context.attemptNumber}`)).toBe('replica 1');
    expect(
      await run(
        ({ callback }) =>
          async () =>
            `${await callback()}!`,
      ),
    ).toBe('again!');
  });

  it('may decline at a delay of 0 without spinning', async () => {
    const { pipeline, clock, after } = setUp({
      hedging: { delay: 0, actionGenerator: () => null },
    });
    const call = start(pipeline, () => after(10)().then(fail));
    await clock.advance(10);
    expect(call.outcome.error).toBe(boom);
  });

  it('fails only its own attempt when it throws, and skips onHedging', async () => {
    const actionGenerator = script(new Error('no replica'), () => () => 'third');
    const { pipeline, events } = setUp({ hedging: { maxHedgedAttempts: 2, actionGenerator } });
    expect(await pipeline.execute(fail)).toBe('third');
    expect(events('OnHedging')).toMatchObject([{ attemptNumber: 2 }]);
  });

  it('starts nothing if the answer came while it was thinking', async () => {
    const action = script('hedge');
    const { pipeline, clock, after } = setUp({
      hedging: { delay: 10, actionGenerator: () => after(20, action)() },
    });
    const call = start(pipeline, after(20, 'primary'));
    await clock.advance(30);
    expect(call.outcome.result).toBe('primary');
    expect(action).not.toHaveBeenCalled();
  });
});

describe('hedging', () => {
  it('asks an actionGenerator that has declined again after each delay', async () => {
    const actionGenerator = script(undefined, () => () => 'hedge');
    const { pipeline, clock, events } = setUp({ hedging: { delay: 10, actionGenerator } });
    const call = start(pipeline, hang);
    await clock.advance(19);
    expect([call.outcome, events('OnHedging')]).toEqual([undefined, []]);
    await clock.advance(1);
    expect(call.outcome.result).toBe('hedge');
  });

  it('counts an actionGenerator that throws as a failed attempt', async () => {
    const { pipeline, events } = setUp({ hedging: { delay: 0, actionGenerator: thrower(boom) } });
    start(pipeline, hang);
    await flush();
    expect(events('ExecutionAttempt')).toMatchObject([
      { attemptNumber: 1, outcome: { error: boom } },
    ]);
  });
});
