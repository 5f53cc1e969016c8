import { BulkheadRejectedError } from 'nestjs-resilience-pipelines';
import { APP_VIEW } from '../../../../lib/nest/tokens.js';
import { Gauges } from '../../../../lib/otel/gauges.js';
import { running } from '../../../support/config.js';

/** So many calls, each of which takes `ms` and then ends as `answer` does. */
type Group = [count: number, ms: number, answer?: () => unknown];

export const unavailable = () => new Response(null, { status: 503 });
export const timedOut = () => Promise.reject(new DOMException('late', 'TimeoutError'));
const neverSent = () => Promise.reject(new BulkheadRejectedError({ pipeline: 'other' }));

/** The limit of a pipeline's bulkhead, as the metric gives it. */
export const limitOf = (app, name = 'db'): number =>
  new Gauges(app.get(APP_VIEW), false)
    .read(false)
    .find(({ gauge, tags }) => gauge === 'limitSize' && tags['pipeline.name'] === name).value;

/** An adaptive bulkhead of 100 slots that has seen no call, to be driven one batch at a time. */
export async function cold({ adaptive = true as unknown, ...others } = {}) {
  const db = { bulkhead: { permitLimit: 100, adaptive }, ...others };
  const app = await running({ pipelines: { db }, telemetry: false });
  const { clock } = app;
  const limit = () => limitOf(app.app);
  const call = (work, options?) => app.get('db').executeOutcome(work, options);

  /** Starts the calls. One that takes `Infinity` never ends, whatever its signal says. */
  function send([count, ms, answer = () => 'ok']: Group, options?) {
    const due = new Promise((done) => ms < Infinity && clock.schedule(() => done(0), ms));
    for (let i = 0; i < count; i++) void call(() => due.then(answer), options);
  }

  /** Waits, and gives the limit as a call finds it that says nothing of the dependency. */
  async function limitAfter(ms: number) {
    await clock.advance(ms);
    await call(neverSent);
    return limit();
  }

  /** Starts the calls together, and gives the limit a second after the last has ended. */
  async function round(...groups: Group[]) {
    for (const group of groups) send(group);
    return limitAfter(Math.max(...groups.map(([, ms]) => ms)) + 1000);
  }

  /** The limit after each of so many rounds. */
  async function rounds(times: number, ...groups: Group[]) {
    const limits: number[] = [];
    while (limits.length < times) limits.push(await round(...groups));
    return limits;
  }

  return { ...app, limit, call, send, limitAfter, round, rounds };
}

/** The same, once it has learnt the usual latency. With the default, its target is 500 ms. */
export async function warm({ usual = 100, ...definition } = {} as any) {
  const app = await cold(definition);
  await app.rounds(3, [40, usual]);
  return app;
}
