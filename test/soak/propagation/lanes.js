// The ways in which a job nests its calls. `runs` is how often its work may run, if more than once,
// and `sharesErrors` says that it may get the error of another job.
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { detach } from 'nestjs-resilience-pipelines';
import { defer, lastValueFrom, repeat } from 'rxjs';
import { FAULT, nextTurn, sleep } from '../dependency.js';
import { count, fail } from '../ledger.js';
import { upstreamAgent, watch } from './leftovers.js';
import { open, work } from './work.js';

const FAN = [1, 2, 3];

export function lanesOf(provider, upstream) {
  /** Runs `fn` inside each of the pipelines, outermost first, as calls inside calls. */
  const nest = (job, [name, ...inner], fn) =>
    provider.get(name).execute(
      (context) => {
        watch('a context', job, context);
        return inner.length ? nest(job, inner, fn) : fn(context);
      },
      { operationKey: job.key },
    );
  const through = (job, names, terms) => nest(job, names, (context) => work(job, context, terms));
  const inSlot = (job, slot = 'pool', apart = false) => through(job, [slot], { slot, apart });

  const bulkheadLanes = (slot) => ({
    [`${slot}: three deep`]: { send: (job) => through(job, [slot, slot, slot], { slot }) },
    [`${slot}: fan-out`]: {
      runs: FAN.length,
      send: (job) => nest(job, [slot], () => Promise.allSettled(FAN.map(() => inSlot(job, slot)))),
    },
    [`${slot}: fan-out that fails fast`]: {
      runs: FAN.length,
      send(job) {
        // The others outlive the holder of their slot, and may outlive the job.
        job.hasStrays = true;
        return nest(job, [slot], () => Promise.all(FAN.map(() => inSlot(job, slot))));
      },
    },
    [`${slot}: around a flight`]: {
      sharesErrors: true,
      send: (job) => through(job, [slot, `${slot}Flights`, slot], { slot, apart: true }),
    },
    [`${slot}: in nested flights`]: {
      sharesErrors: true,
      send: (job) =>
        through(job, [`${slot}Flights`, `${slot}Flights`, slot], { slot, apart: true }),
    },
  });

  async function readGenerator(job) {
    const items = provider.get('pool').iterate(async function* (context) {
      watch('a context', job, context);
      yield await inSlot(job);
      yield await inSlot(job);
    });
    for await (const item of items) if (job.draw(4) < 0.3) return item;
  }

  function readObservable(job) {
    const items = provider.get('pool').observe((context) => {
      watch('a context', job, context);
      return defer(() => inSlot(job)).pipe(repeat(2));
    });
    return lastValueFrom(items);
  }

  async function callLate(job) {
    await sleep(10);
    if (job.isAborted) count('call made after the abort');
    return inSlot(job);
  }

  /** Runs on after its attempt has ended, which then has no say in its call. */
  async function leftover(job, signal) {
    open['background calls']++;
    await sleep(10);
    if (signal.aborted) {
      count('call made after its attempt ended');
      await inSlot(job, 'pool', true).catch(() => {});
    }
    open['background calls']--;
  }

  async function inBackground(job) {
    open['background calls']++;
    await sleep(10);
    if (job.isAborted) count('detached call after the abort');
    await inSlot(job, 'pool', true).catch((error) => {
      if (error !== FAULT) fail('detached work was stopped', error);
    });
    open['background calls']--;
  }

  async function callUpstream(job, context) {
    const options = { agent: upstreamAgent, signal: context.signal };
    await new Promise((resolve, reject) =>
      get(upstream, options, (response) => resolve(text(response))).on('error', reject),
    );
    return through(job, ['plain']);
  }

  const lanes = {
    ...bulkheadLanes('pool'),
    ...bulkheadLanes('sharedPool'),
    'nested breakers': {
      send: (job) => nest(job, ['breaker'], () => nextTurn().then(() => through(job, ['breaker']))),
    },
    'nested retries': { runs: 3, send: (job) => through(job, ['retried', 'retried']) },
    hedges: { runs: 2, send: (job) => through(job, ['hedged', 'pool'], { slot: 'pool' }) },
    generator: { runs: 2, send: readGenerator },
    Observable: { runs: 2, send: readObservable },
    'work that ignores its signal': { send: (job) => nest(job, ['plain'], () => callLate(job)) },
    'work left by an aborted attempt': {
      runs: 2,
      send: (job) =>
        nest(job, ['plain'], ({ signal }) => {
          void leftover(job, signal);
          return through(job, ['plain']);
        }),
    },
    'detached work': {
      runs: 2,
      send: (job) =>
        nest(job, ['plain'], () => {
          void detach(() => inBackground(job));
          return inSlot(job);
        }),
    },
    'keep-alive socket': {
      send: (job) => nest(job, ['plain'], (context) => callUpstream(job, context)),
    },
  };
  return Object.entries(lanes).map(([name, lane]) => ({ name, ...lane }));
}
