import { Readable } from 'node:stream';
import { Controller, Get, StreamableFile } from '@nestjs/common';
import {
  Bulkhead,
  Cached,
  Dedupe,
  Fallback,
  ResilienceModule,
  Resilient,
  Retry,
  Returns,
  Signal,
  Timeout,
} from 'nestjs-resilience-pipelines';
import {
  concat,
  generate,
  lastValueFrom,
  Observable,
  range,
  take,
  throwError,
  toArray,
} from 'rxjs';
import { FakeClock, flush } from '../../support/clock.js';
import { compile, logs, mistakes, never, serve, start, twice } from '../../support/nest.js';
import { until } from '../../support/until.js';

const all = (items) => Readable.from(items).toArray();

describe('an async generator method', () => {
  class Model {
    runs = 0;
    closed = 0;

    @Fallback({ method: 'apology' })
    @Retry(twice)
    @Timeout('1s')
    @Bulkhead({ permitLimit: 1 })
    async *tokens(before, @Signal() signal?) {
      try {
        await before(++this.runs, signal);
        yield* ['Hel', 'lo'];
      } finally {
        this.closed++;
      }
    }

    async *apology() {
      yield* ['Sor', 'ry'];
    }
  }

  let clock, model;
  beforeEach(async () => {
    clock = new FakeClock();
    model = (await start({ clock }, [Model])).get(Model);
  });

  it('is retried after a timeout and an error', async () => {
    const reading = all(
      model.tokens((run, signal) => {
        if (run === 1) return new Promise((_, reject) => (signal.onabort = reject));
        if (run === 2) throw new Error('down');
      }),
    );
    await until(() => model.runs === 1);
    await clock.advance(1000);
    expect([await reading, model.closed]).toEqual([['Hel', 'lo'], 3]);
  });

  it('holds its slot until its reader leaves, and falls back to another generator', async () => {
    for await (const token of model.tokens(() => {})) {
      expect([token, await all(model.tokens(never))]).toEqual(['Hel', ['Sor', 'ry']]);
      break;
    }
    expect(model.closed).toBe(1);
    expect(await all(model.tokens(() => {}))).toEqual(['Hel', 'lo']);
  });

  it('may be a plain method that gives an async iterable', async () => {
    class Files {
      runs = 0;

      @Retry(twice)
      @Returns(Symbol.asyncIterator)
      lines() {
        const lines = Readable.from(['one', 'two']);
        return ++this.runs < 2 ? lines.destroy(new Error('down')) : lines;
      }
    }
    expect(await all(new Files().lines())).toEqual(['one', 'two']);
  });

  it('fails at the first read on an instance that has no application', async () => {
    class Chat {
      @Resilient('chat')
      async *tokens() {
        yield 'Hi';
      }
    }
    await expect(new Chat().tokens().next()).rejects.toThrow('is not connected');
  });

  it('cannot be cached', async () => {
    class Chat {
      @Cached({ ttl: '1m' })
      async *tokens() {
        yield 'Hi';
      }
    }
    expect(await mistakes(compile({}, [Chat]))).toMatch(/Chat.tokens.cache: .*async iterable/);
  });
});

describe('a synchronous Observable', () => {
  class Numbers {
    made = 0;

    private endless() {
      return generate({ initialState: 0, iterate: () => ++this.made });
    }

    @Retry(twice)
    @Timeout('1s')
    @Bulkhead({ permitLimit: 1 })
    count(): Observable<number> {
      return this.endless();
    }

    @Bulkhead({ permitLimit: 1 })
    some(count): Observable<number> {
      return range(count);
    }

    @Retry(twice)
    @Fallback({ value: 'stale' })
    broken(count): Observable<unknown> {
      this.made++;
      return concat(
        range(count),
        throwError(() => new Error('down')),
      );
    }
  }

  let numbers;
  beforeEach(async () => void (numbers = (await start({}, [Numbers])).get(Numbers)));
  const first = (count, source) => lastValueFrom(source.pipe(take(count), toArray()));

  it('is read only so far ahead of its subscriber, and stops with it', async () => {
    expect(await first(3, numbers.count())).toEqual([0, 1, 2]);
    expect(numbers.made).toBe(256);
    await flush();
    numbers.made = 0;
    expect(await first(1000, numbers.count())).toEqual([...Array(1000).keys()]);
    expect(numbers.made).toBe(999);
  });

  it.each([2, 1000])('of %d values has freed its slot when it completes', async (count) => {
    const twiceOver = concat(numbers.some(count), numbers.some(count));
    expect(await lastValueFrom(twiceOver.pipe(toArray()))).toHaveLength(2 * count);
  });

  it.each([2, 1000])('is neither retried nor replaced after %d values', async (count) => {
    const seen = [];
    await expect(numbers.broken(count).forEach((value) => seen.push(value))).rejects.toThrow(
      'down',
    );
    expect([seen.length, numbers.made]).toEqual([count, 1]);
  });
});

describe('a StreamableFile', () => {
  const streams = [];
  const file = (text) => new StreamableFile(streams[streams.push(Readable.from([text])) - 1]);

  @Controller()
  class Files {
    @Get('cached')
    @Cached({ ttl: '1m' })
    async cached() {
      return file('report');
    }

    @Get('deduped')
    @Dedupe()
    async deduped() {
      return file('report');
    }

    @Get('retried')
    @Retry({ ...twice, shouldHandle: () => streams.length < 2 })
    async retried() {
      return file(`report ${streams.length + 1}`);
    }
  }

  let app, request;
  beforeEach(async () => {
    streams.length = 0;
    ({ app, request } = await serve({
      imports: [ResilienceModule.forRoot()],
      controllers: [Files],
    }));
  });

  it('is refused by a cache, with the reason', async () => {
    expect((await request('/cached')).status).toBe(500);
    expect(logs.map(({ message }) => message).join()).toContain('cannot share a StreamableFile');
    expect(streams[0].destroyed).toBe(true);
  });

  it('goes to one caller of a dedupe, and the others make their own', async () => {
    const files = app.get(Files);
    const results = await Promise.all([files.deduped(), files.deduped(), files.deduped()]);
    expect(await Promise.all(results.map((it) => all(it.getStream())))).toEqual(
      Array(3).fill(['report']),
    );
    expect(await (await request('/deduped')).text()).toBe('report');
  });

  it('is closed when it is discarded', async () => {
    expect(await (await request('/retried')).text()).toBe('report 2');
    expect(streams[0].destroyed).toBe(true);
  });
});
