import { ChaosError, createPipeline, Resilient } from 'nestjs-resilience-pipelines';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { boom, disposable, disposals, hang, setUp, start } from '../../support/calls.js';
import { server } from '../../support/http.js';
import * as nest from '../../support/nest.js';
import { strategy } from './strategies.js';

const own = (execute) => (builder) => builder.addStrategy(strategy(execute));

describe("the context of a user's strategy", () => {
  it('gives the time until the nearest timeout', async () => {
    const left = own(async (_, context) => context.timeLeft());
    expect(await setUp(left).pipeline.execute(hang)).toBe(Infinity);
    const { pipeline } = setUp((builder) => left(builder.addTimeout(300).addTimeout(500)));
    expect(await pipeline.execute(hang)).toBe(300);
  });

  it('stops waiting for other work on an abort', async () => {
    const seen = [];
    const waiting = own((_, context) =>
      context.untilAborted(hang).catch((it) => seen.push(it.code)),
    );
    const { pipeline, clock } = setUp((builder) => waiting(builder.addTimeout(10)));
    start(pipeline, hang);
    await clock.advance(10);
    expect(seen).toEqual(['TIMEOUT']);
  });

  it('makes an attempt with other work, whose signal is aborted when it is discarded', async () => {
    const { pipeline } = setUp(
      own(async (_, context) => {
        const signal = await context.attemptWith((attempt) => attempt.signal);
        const before = signal.aborted;
        context.discard({ ok: true, result: signal });
        return [before, signal.aborted];
      }),
    );
    expect(await pipeline.execute(hang)).toEqual([false, true]);
  });

  it('stops a failed attempt, and leaves a result whole', async () => {
    const { pipeline } = setUp(
      own(async (next, context) => {
        const result = await next(context).catch((error) => context.stop({ ok: false, error }));
        if (result) context.stop({ ok: true, result });
        return result;
      }),
    );
    const [signals, result] = [[], disposable()];
    await pipeline.execute(({ signal }) => (signals.push(signal), result));
    await pipeline.execute(({ signal }) => (signals.push(signal), Promise.reject(boom)));
    expect([signals.map(({ aborted }) => aborted), disposals(result)]).toEqual([[false, true], 0]);
  });

  it('injects a fault as the response that an HTTP client would have got', async () => {
    const error = new ChaosError('slow down', { status: 429 });
    const pipeline = createPipeline(own((_, context) => context.inject({ ok: false, error })));
    const upstream = await server(200);
    const response = await resilientFetch(pipeline)(upstream.url);
    expect([response.status, upstream.count()]).toEqual([429, 0]);
    await expect(pipeline.execute(hang)).rejects.toBe(error);
  });

  it('tells that the 404 of a repeated DELETE says nothing of the dependency', async () => {
    const seen = [];
    const judging = own(async (next, context) => {
      const result = await next(context);
      seen.push([result.status, context.isInconclusive({ ok: true, result })]);
      return result;
    });
    const pipeline = createPipeline((builder) => judging(builder.addRetry(nest.twice)));
    await resilientFetch(pipeline)((await server(503, 404)).url, { method: 'DELETE' });
    expect(seen).toEqual([
      [503, false],
      [404, true],
    ]);
  });

  it('calls another method, and ends a ring of them after one round', async () => {
    const fallingBackTo = (method) =>
      own((next, context) =>
        next(context).catch((error) =>
          context.mayReplace({ ok: false, error }, method)
            ? context.callMethod(method)
            : error.message,
        ),
      );
    class Prices {
      @Resilient(fallingBackTo('cached')) async live(item) {
        throw new Error(`no live ${item}`);
      }
      @Resilient(fallingBackTo('live')) async cached(item) {
        throw new Error(`no cached ${item}`);
      }
    }
    expect(await (await nest.start({}, [Prices])).get(Prices).live('tea')).toBe('no cached tea');
  });
});
