import { Fallback, Returns, Retry, Signal, Timeout } from 'nestjs-resilience-pipelines';
import { EMPTY, lastValueFrom, Observable, of, Subject, throwError, toArray } from 'rxjs';
import { FakeClock, flush } from '../../support/clock.js';
import { compile, mistakes, start, twice } from '../../support/nest.js';

class Feed {
  calls = 0;

  @Fallback({ value: 'stale' })
  @Retry(twice)
  @Timeout('1s')
  watch(source, @Signal() signal?): Observable<unknown> {
    return source(++this.calls, signal);
  }
}

const all = (source) => lastValueFrom(source.pipe(toArray()));
const down = throwError(() => new Error('down'));

describe('a method that returns an Observable', () => {
  let clock, feed;
  beforeEach(async () => {
    clock = new FakeClock();
    feed = (await start({ clock }, [Feed])).get(Feed);
  });

  it('stays cold, and is called again for each attempt and subscriber', async () => {
    const stream = feed.watch((call) => (call < 3 ? down : of(call, 'more')));
    await flush();
    expect(feed.calls).toBe(0);
    expect(await all(stream)).toEqual([3, 'more']);
    expect(await all(stream)).toEqual([4, 'more']);
  });

  it('gets its fallback', async () => {
    expect(await all(feed.watch(() => down))).toEqual(['stale']);
  });

  it('has no retry, fallback or timeout after the first emission', async () => {
    const source = new Subject();
    const seen = [];
    feed
      .watch(() => source)
      .subscribe({ next: (value) => seen.push(value), error: (error) => seen.push(error) });
    source.next(1);
    await clock.advance(5000);
    source.next(2);
    source.error('broken');
    await flush();
    expect([seen, feed.calls]).toEqual([[1, 2, 'broken'], 1]);
  });

  it('succeeds by completing empty', async () => {
    expect([await all(feed.watch(() => EMPTY)), feed.calls]).toEqual([[], 1]);
  });

  it.each([
    ['aborts the signal before', false],
    ['leaves the signal alone after', true],
  ])('unsubscribes the source, and %s the first emission', async (_, emits) => {
    const source = new Subject();
    let signal;
    const subscription = feed.watch((_, given) => ((signal = given), source)).subscribe();
    if (emits) source.next(1);
    await flush();
    subscription.unsubscribe();
    await flush();
    expect([source.observed, signal.aborted, feed.calls]).toEqual([false, !emits, 1]);
  });
});

describe('what a method returns', () => {
  it('is known from its declared type or @Returns', async () => {
    class Service {
      @Retry() declared(): Promise<number> {
        return Promise.resolve(1);
      }
      @Returns(Promise) @Retry() promise() {
        return Promise.resolve(2);
      }
      @Retry() @Returns(Observable) stream() {
        return of(3);
      }
    }
    const service = (await start({}, [Service])).get(Service);
    expect([
      await service.declared(),
      await service.promise(),
      await all(service.stream()),
    ]).toEqual([1, 2, [3]]);
  });

  it('fails start-up when nothing tells, or it is synchronous', async () => {
    type Alias = Observable<number>;
    class Service {
      @Retry() bare() {
        return of(1);
      }
      @Retry() alias(): Alias {
        return of(1);
      }
      @Retry() sync(): number {
        return 1;
      }
    }
    const message = await mistakes(compile({}, [Service]));
    for (const name of ['bare', 'alias', 'sync'])
      expect(message).toMatch(
        new RegExp(`Service.${name}: .*async.*@Returns\\(Observable\\).*@Returns\\(Promise\\)`),
      );
  });
});
