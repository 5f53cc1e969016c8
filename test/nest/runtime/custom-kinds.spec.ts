import { Controller, Injectable, Post, Scope } from '@nestjs/common';
import {
  createPipeline,
  PipelineProvider,
  ResilienceModule,
  Resilient,
} from 'nestjs-resilience-pipelines';
import { ResilienceTestingModule } from 'nestjs-resilience-pipelines/testing';
import { firstValueFrom, Observable, of } from 'rxjs';
import { compileModule, ourLogs, serve, start } from '../../support/nest.js';

const own =
  (kind, options = {}) =>
  (builder) =>
    builder.addStrategy({
      kind,
      options,
      create: () => ({ execute: (next, context) => next(context) }),
    });

describe("a user's strategy with the kind of a built-in one", () => {
  it.each([
    ['cache', {}],
    ['dedupe', {}],
    ['bulkhead', { shared: true, queueTimeout: 5, queueLimit: 0 }],
    ['circuitBreaker', { shared: true }],
    ['retry', { budget: { shared: true } }],
    ['rateLimiter', { burst: 5 }],
    ['chaos', {}],
  ])('is not held to the rules of %s', async (kind, options) => {
    expect(await createPipeline(own(kind, options)).execute(() => 'ran')).toBe('ran');
    await start({ pipelines: { mine: own(kind, options) } });
    expect(ourLogs()).toEqual([]);
  });

  it('may sit on a stream, on a request-scoped method, and on a POST route', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Feed {
      @Resilient(own('cache'))
      items(): Observable<number> {
        return of(1);
      }

      @Resilient(own('dedupe'))
      async count() {
        return 2;
      }
    }
    @Controller()
    class Orders {
      @Post()
      @Resilient((builder) => own('hedging')(own('fallback', { method: 'GET' })(builder)))
      async place() {
        return 'placed';
      }
    }
    const { app, request } = await serve({
      imports: [ResilienceModule.forRoot()],
      providers: [Feed],
      controllers: [Orders],
    });
    const feed = await app.resolve(Feed);
    expect([await firstValueFrom(feed.items()), await feed.count()]).toEqual([1, 2]);
    expect(await (await request('/', { method: 'POST' })).text()).toBe('placed');
  });

  it('has its waits skipped by the testing module, as its namesake does', async () => {
    const patient = (builder) =>
      builder.addStrategy({
        kind: 'retry',
        create: (host) => ({
          execute: (next, context) => host.wait(3_600_000, context).then(() => next(context)),
        }),
      });
    const app = await compileModule({
      imports: [ResilienceTestingModule.forRoot({ pipelines: { patient } })],
    });
    expect(
      await app
        .get(PipelineProvider)
        .get('patient')
        .execute(() => 'ran'),
    ).toBe('ran');
  });
});
