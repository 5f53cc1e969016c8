import { PipelineProvider, ResilienceControl, ResilienceEvents } from 'nestjs-resilience-pipelines';
import { fail } from './calls.js';
import { succeeds, until } from './until.js';

export const sharedBreaker = (options) => ({
  pipelines: { pay: { circuitBreaker: { shared: true, breakDuration: '1m', ...options } } },
});

/** An application's `pay` pipeline. A call gives 'ok', 'failed' or the code of its refusal. */
export function breakerOf(app) {
  const pipeline = app.get(PipelineProvider).get('pay');
  const events = [];
  app.get(ResilienceEvents).events$.subscribe((event) => events.push(event));
  const run = async (work, options?) => {
    const { ok, error } = await pipeline.executeOutcome(work, options);
    return ok ? 'ok' : (error.code ?? 'failed');
  };
  const repeat =
    (work) =>
    (times = 1, options?) =>
      Promise.all(Array.from({ length: times }, () => run(work, options)));
  return {
    app,
    pipeline,
    events,
    run,
    control: app.get(ResilienceControl),
    succeed: repeat(() => 'ok'),
    fail: repeat(fail),
    changes: () => events.flatMap(({ name }) => /^OnCircuit(.+)/.exec(name)?.[1] ?? []),
    /** Calls until one is let in, and keeps that one waiting. */
    async hold(options?) {
      let work;
      let ended;
      await until(async () => {
        await new Promise((admitted) => {
          const held = () =>
            new Promise((resolve, reject) => admitted((work = { resolve, reject })));
          ended = run(held, options).finally(() => admitted(undefined));
        });
        return work !== undefined;
      });
      return {
        pass: () => (work.resolve(), ended),
        fail: () => (work.reject(new Error('down')), ended),
      };
    },
  };
}

export const allBecome = (state, ...breakers) =>
  until(
    succeeds(() => {
      expect(breakers.map(({ pipeline }) => pipeline.circuitState)).toEqual(
        breakers.map(() => state),
      );
    }),
  );
