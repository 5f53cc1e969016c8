import {
  MemoryStore,
  PipelineProvider,
  ResilienceControl,
  ResilienceEvents,
} from 'nestjs-resilience-pipelines';
import type { AppView } from '../../../lib/nest/inspect.js';
import { APP_VIEW, RUNTIME } from '../../../lib/nest/tokens.js';
import { boom, fail } from '../calls.js';
import { FakeClock, flush } from '../clock.js';
import { start } from '../nest.js';
import type { Line } from './remote-line.js';
import { RemoteStore } from './remote-store.js';

export type Replica = ReturnType<typeof replicaOf>;

/** Replicas of one pipeline, `pay`, with a fake clock and a `RemoteStore` in common. */
export function remoteFleet() {
  const clock = new FakeClock();
  const store = new RemoteStore(clock);
  /** @param opened Gets the line before the application's first request. */
  const join = async (pay, onFailure = 'local', opened?: (line: Line) => unknown) => {
    let line: Line;
    const client = store.client(onFailure, (it) => {
      line = it;
      opened?.(it);
    });
    const app = await start({ clock, store: client, pipelines: { pay } });
    await flush();
    line.sent();
    return replicaOf(app, line);
  };
  return { clock, store, join, several: severalOf(join) };
}

/** The same on a `MemoryStore`. Its replicas have no `line`. */
export function memoryFleet() {
  const [clock, store] = [new FakeClock(), new MemoryStore()];
  const join = async (pay, options = {}) => {
    const app = await start({ clock, store, pipelines: { pay }, ...options });
    await flush();
    return replicaOf(app, undefined);
  };
  return { clock, store, join, several: severalOf(join) };
}

const severalOf =
  (join) =>
  async (count: number, ...args) => {
    const all: Replica[] = [];
    while (all.length < count) all.push(await join(...args));
    return all;
  };

const resultOf = ({ ok, error }: any) => (ok ? 'ok' : (error.code ?? 'failed'));

/** A call gives 'ok', 'failed' or the code of its refusal. Each step lets its requests land. */
function replicaOf(app, line: Line) {
  const pipeline = app.get(PipelineProvider).get('pay');
  const control = app.get(ResilienceControl);
  const events = [];
  app.get(ResilienceEvents).events$.subscribe((event) => events.push(event));
  const repeat =
    (work) =>
    async (times = 1, options?) => {
      const calls = Array.from({ length: times }, () => pipeline.executeOutcome(work, options));
      return (await Promise.all(calls).finally(flush)).map(resultOf);
    };
  const succeed = repeat(() => 'ok');

  /** Starts a call whose work goes on until the test ends it. */
  async function begin(options?) {
    const caller = new AbortController();
    let work;
    const end = async (step) => (step(), await flush(), call.status);
    const call = {
      status: 'waiting',
      error: undefined,
      pass: () => end(() => work.resolve()),
      fail: () => end(() => work.reject(boom)),
      abort: () => end(() => caller.abort(boom)),
    };
    const held = () => {
      call.status = 'running';
      return new Promise((resolve, reject) => (work = { resolve, reject }));
    };
    void pipeline.executeOutcome(held, { signal: caller.signal, ...options }).then((outcome) => {
      call.status = resultOf(outcome);
      call.error = outcome.error;
    });
    await flush();
    return call;
  }

  return {
    app,
    line,
    pipeline,
    control,
    events,
    begin,
    succeed,
    fail: repeat(fail),
    /** How many of so many calls are let through. */
    admits: async (times, options?) =>
      (await succeed(times, options)).filter((result) => result === 'ok').length,
    update: (patch) => control.update('pay', patch).finally(flush),
    /** Goes as far as where Nest waits for the requests in flight. Gives the way to finish. */
    async beginShutdown() {
      await app.get(RUNTIME).beforeApplicationShutdown().finally(flush);
      return () => app.close();
    },
    changes: () => events.flatMap(({ name }) => /^OnCircuit(.+)/.exec(name)?.[1] ?? []),
    /** What the dashboard and the metrics show of the pipeline. */
    view: () => (app.get(APP_VIEW) as AppView).get('pay'),
  };
}

export const statesOf = (...all: Replica[]) => all.map(({ pipeline }) => pipeline.circuitState);
export const statusesOf = (...calls) => calls.map(({ status }) => status);

/** A shared breaker that opens on one failure, for 2 s. */
export const breaker = (options = {}) => ({
  circuitBreaker: { shared: true, consecutiveFailures: 1, breakDuration: '2s', ...options },
});
