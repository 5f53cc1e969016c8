import { jest } from '@jest/globals';
import { Observable, Subject } from 'rxjs';
import { boom, errorWith, hang, setUp } from '../../../support/calls.js';
import { flush } from '../../../support/clock.js';
import { shop } from '../../../support/store/limits.js';
import { eachStore } from '../../../support/stores.js';
import { until } from '../../../support/until.js';

/** Each opens a stream that the test feeds by hand, and gives it its first item. */
const KINDS = {
  async iterator(pipeline, options?) {
    let feed: ReadableStreamDefaultController;
    const stream: any = { items: [] };
    const items = pipeline.iterate(({ signal }) => {
      stream.signal = signal;
      return new ReadableStream({ start: (it) => (feed = it).enqueue('first') });
    }, options);
    void (async () => {
      for await (const item of items) stream.items.push(item);
    })().catch((error) => (stream.error = error));
    await flush();
    return Object.assign(stream, {
      send: (item) => (feed.enqueue(item), flush()),
      end: (error?) => (error ? feed.error(error) : feed.close(), flush()),
      leave: () => items.return(undefined).then(flush),
    });
  },
  async observable(pipeline, options?) {
    const feed = new Subject();
    const stream: any = { items: [] };
    const subscription = pipeline
      .observe(({ signal }) => {
        stream.signal = signal;
        return new Observable((to) => (to.next('first'), feed.subscribe(to)));
      }, options)
      .subscribe({
        next: (item) => stream.items.push(item),
        error: (error) => (stream.error = error),
      });
    await flush();
    return Object.assign(stream, {
      send: (item) => (feed.next(item), flush()),
      end: (error?) => (error ? feed.error(error) : feed.complete(), flush()),
      leave: () => (subscription.unsubscribe(), flush()),
    });
  },
};

describe.each(Object.entries(KINDS))('an %s after its first item', (_, open) => {
  const several = async (count, pipeline) => {
    const streams = [];
    while (streams.length < count) streams.push(await open(pipeline));
    return streams;
  };

  it('times out when it stalls, however long it has run', async () => {
    const onTimeout = jest.fn();
    const { pipeline, clock } = setUp({
      circuitBreaker: { consecutiveFailures: 1 },
      timeout: { timeout: '1s', idleTimeout: '2s', onTimeout },
    });
    const stream = await open(pipeline);
    for (const item of [1, 2, 3]) {
      await clock.advance(1999);
      await stream.send(item);
    }
    await clock.advance(2000);
    expect(stream.items).toEqual(['first', 1, 2, 3]);
    expect(stream.error).toMatchObject({ code: 'TIMEOUT', timeout: 2000 });
    expect(stream.signal.reason).toBe(stream.error);
    expect(onTimeout).toHaveBeenCalledTimes(1);
    expect(pipeline.circuitState).toBe('open');
  });

  it.each(['end', 'leave'])('leaves no timer and no failure after its %s', async (how) => {
    const { pipeline, clock, events } = setUp({
      circuitBreaker: { consecutiveFailures: 1 },
      timeout: { idleTimeout: '2s' },
    });
    await (await open(pipeline))[how]();
    await clock.advance('1m');
    expect([pipeline.circuitState, events('OnTimeout')]).toEqual(['closed', []]);
    expect(events('PipelineExecuted').map(({ outcome }) => outcome.ok)).toEqual([true]);
  });

  it('is no failure when its caller aborts it', async () => {
    const { pipeline } = setUp({ circuitBreaker: { consecutiveFailures: 1 } });
    const caller = new AbortController();
    const stream = await open(pipeline, { signal: caller.signal });
    caller.abort(boom);
    await flush();
    expect([stream.error, pipeline.circuitState]).toEqual([boom, 'closed']);
  });

  it('is reported once, as a failure, with the time to its first item', async () => {
    const { pipeline, clock, events } = setUp({ retry: true });
    const stream = await open(pipeline);
    await clock.advance(500);
    await stream.end(boom);
    expect(events('PipelineExecuted')).toMatchObject([{ outcome: { error: boom }, duration: 0 }]);
  });

  it('counts once in a failure ratio', async () => {
    const { pipeline } = setUp({ circuitBreaker: { failureRatio: 0.75, minimumThroughput: 4 } });
    const states = [];
    for (const stream of (await several(4, pipeline)).slice(1)) {
      await stream.end(boom);
      states.push(pipeline.circuitState);
    }
    expect(states).toEqual(['closed', 'closed', 'open']);
  });

  it('counts as a success while it runs, so that a few failures beside it open nothing', async () => {
    const { pipeline } = setUp({ circuitBreaker: { failureRatio: 0.5, minimumThroughput: 2 } });
    for (const stream of (await several(10, pipeline)).slice(0, 4)) await stream.end(boom);
    expect(pipeline.circuitState).toBe('closed');
  });

  it('ends a run of failures only by ending well', async () => {
    const { pipeline } = setUp({ circuitBreaker: { consecutiveFailures: 2 } });
    const states = [];
    for (const ending of [boom, undefined, boom, errorWith({ status: 400 }), boom, boom]) {
      await (await open(pipeline)).end(ending);
      states.push(pipeline.circuitState);
    }
    expect(states.indexOf('open')).toBe(5);
  });

  it('closes a half-open circuit without having ended', async () => {
    const { pipeline, clock } = setUp({ circuitBreaker: { consecutiveFailures: 1 } });
    await (await open(pipeline)).end(boom);
    await clock.advance('1m');
    await open(pipeline);
    expect(pipeline.circuitState).toBe('closed');
  });
});

describe('idleTimeout', () => {
  it("does not count the reader's time", async () => {
    const { pipeline, clock } = setUp({ timeout: { idleTimeout: '1s' } });
    const items = pipeline.iterate(async function* () {
      yield* [1, 2];
    });
    await items.next();
    await clock.advance('1m');
    expect(await Array.fromAsync(items)).toEqual([2]);
  });

  it('is an error also where the work answers its abort by ending quietly', async () => {
    const { pipeline, clock } = setUp({ timeout: { idleTimeout: '1s' } });
    const items = pipeline.iterate(async function* ({ signal }) {
      yield 1;
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
    });
    const error = Array.fromAsync(items).catch((it) => it);
    await flush();
    await clock.advance('1s');
    expect((await error).message).toContain('1000 ms without the next item');
  });

  it('leaves a call that is no stream alone', async () => {
    const { pipeline, clock, events } = setUp({ timeout: { timeout: '1h', idleTimeout: '1s' } });
    void pipeline.execute(hang);
    await clock.advance('1m');
    expect(events('OnTimeout')).toEqual([]);
  });
});

eachStore('Streams that fail midway', ({ replica }) => {
  it("open the fleet's circuit, when no replica has seen enough alone", async () => {
    const definition = {
      circuitBreaker: { shared: true, failureRatio: 0.9, minimumThroughput: 4 },
    };
    const fleet = [await shop(replica, definition), await shop(replica, definition)];
    const streams = [];
    for (const { pipeline } of [...fleet, ...fleet]) streams.push(await KINDS.iterator(pipeline));
    // Their successes reach the store first.
    await new Promise((resolve) => setTimeout(resolve, 250));
    for (const stream of streams) await stream.end(boom);
    await until(() => fleet.every(({ pipeline }) => pipeline.circuitState === 'open'));
    expect(await fleet[0].call()).toBe('CIRCUIT_OPEN');
  });
});
