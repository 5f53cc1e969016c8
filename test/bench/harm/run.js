// Runs one scenario on a fake clock: a dependency with workers and a queue, and replicas that call it.
import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { FakeClock } from 'nestjs-resilience-pipelines/testing';
import { seeded } from './scenarios.js';

/** Each phase is judged from this long after its start. */
export const SETTLING = 20_000;
export const PHASES = { healthy: 30_000, trouble: 60_000, healed: 40_000 };
/** When a socket gives up on a request that hangs, and whose caller ignores its signal. */
const SOCKET_TIMEOUT = 15_000;
const STREAM_LASTS = 3000;
const UNAVAILABLE = Object.assign(new Error('unavailable'), { status: 503 });
const RESET = Object.assign(new Error('reset'), { code: 'ECONNRESET' });

class Dependency {
  trouble = {};
  busy = 0;
  queue = [];
  first = 0;

  constructor(scenario, clock) {
    Object.assign(this, { scenario, clock });
  }

  get workers() {
    return Math.max(1, Math.round(this.scenario.workers * (this.trouble.capacity ?? 1)));
  }

  /** @param request Its draws were made in advance, so that the twin gets the very same. */
  serve(request, context) {
    const { clock, scenario, trouble } = this;
    const answer = new Promise((resolve, reject) => {
      if (request.fate < (trouble.hangs ?? 0)) clock.schedule(() => reject(RESET), SOCKET_TIMEOUT);
      else if (request.fate < (trouble.failures ?? 0)) clock.schedule(() => reject(UNAVAILABLE), 2);
      else this.queue.push({ request, context, resolve });
      this.startQueued();
    });
    // As a client does that is given the signal, which would take most of the run to make.
    return scenario.ignoresSignal ? answer : context.untilAborted(() => answer);
  }

  startQueued() {
    while (this.busy < this.workers && this.first < this.queue.length) {
      const { request, context, resolve } = this.queue[this.first++];
      if (context.aborted && this.scenario.dropsAbandoned) {
        resolve();
        continue;
      }
      this.busy++;
      const finish = () => (this.busy--, resolve(), this.startQueued());
      this.clock.schedule(finish, request.work * (this.trouble.slowdown ?? 1));
    }
  }
}

/**
 * Gives, for the judged part of each phase, its `calls`, how many were `served`, and the `capacity`:
 * how many a perfect limit could have served, if it did not know in advance which calls are slow.
 */
export async function run(scenario, definition) {
  const { seed, rate, spread, quick, slowShare, slowness, timeout = Infinity } = scenario;
  const clock = new FakeClock();
  const random = seeded(-seed);
  const dependency = new Dependency(scenario, clock);
  const replicas = Array.from({ length: scenario.replicas }, () =>
    createPipeline(definition, { clock, random: seeded(seed) }),
  );
  const sleep = (ms) => new Promise((resolve) => clock.schedule(resolve, ms));

  function call(counts) {
    const isSlow = random() < slowShare;
    const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
    const work = quick * (isSlow ? slowness : 1) * Math.exp(spread * normal - spread ** 2 / 2);
    const request = { work, fate: random() };
    const pipeline = replicas[Math.floor(random() * replicas.length)];
    const options = { operationKey: isSlow ? 'report' : 'read' };
    const serve = (context) => dependency.serve(request, context);
    async function* stream(context) {
      yield await serve(context);
      await sleep(STREAM_LASTS);
    }
    async function read() {
      for await (const _ of pipeline.iterate(stream, options));
    }
    const result = random() < scenario.streamShare ? read() : pipeline.execute(serve, options);
    result.then(
      () => counts.served++,
      () => {},
    );
    const takes = work * (dependency.trouble.slowdown ?? 1);
    counts.calls++;
    counts.work += takes;
    if (takes < timeout) counts.inTime++;
  }

  async function phase(duration, trouble = {}) {
    const newCounts = () => ({ calls: 0, served: 0, inTime: 0, work: 0 });
    const [early, judged] = [newCounts(), newCounts()];
    const start = clock.now();
    dependency.trouble = trouble;
    dependency.startQueued();
    const scheduleNext = () => {
      const gap = (-Math.log(1 - random()) * 1000) / (rate * (trouble.load ?? 1));
      const at = clock.now() + gap - start;
      if (at < duration)
        clock.schedule(() => (call(at < SETTLING ? early : judged), scheduleNext()), gap);
    };
    scheduleNext();
    await clock.advance(duration);
    const share = Math.min(1, (dependency.workers * (duration - SETTLING)) / judged.work);
    return Object.assign(judged, { capacity: share * judged.inTime, early });
  }

  for (let second = 0; scenario.hasNight && second < 60; second++) {
    for (const it of replicas) void it.execute(() => sleep(2), { operationKey: 'ping' });
    await clock.advance(1000);
  }
  const healthy = await phase(PHASES.healthy);
  const trouble = await phase(PHASES.trouble, scenario.trouble);
  dependency.trouble = {};
  dependency.startQueued();
  await clock.advance(scenario.quiet);
  const healed = await phase(PHASES.healed);
  await clock.advance(3_600_000);
  return { healthy, trouble, healed };
}
