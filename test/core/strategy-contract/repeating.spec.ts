import { Controller, Get, Post, Res } from '@nestjs/common';
import {
  createPipeline,
  Idempotent,
  PipelineProvider,
  ResilienceModule,
  Resilient,
} from 'nestjs-resilience-pipelines';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { ResilienceTestingModule } from 'nestjs-resilience-pipelines/testing';
import { boom, errorOf, errorWith, hang, script, setUp, start } from '../../support/calls.js';
import { decorate } from '../../support/decorate.js';
import { answer, server } from '../../support/http.js';
import * as nest from '../../support/nest.js';
import { again } from './strategies.js';

const retrying = (builder) => builder.addStrategy(again);

describe("a user's own retry", () => {
  it.each([
    ['a GET', {}, 3],
    ['a POST with a key', { method: 'POST', body: 'pay', headers: { 'idempotency-key': 'k' } }, 3],
    ['a POST without one', { method: 'POST', body: 'pay' }, 1],
    ['a request that asks for no retry', { resilience: { retry: false } }, 1],
  ])('sends %s as often as is safe', async (_, init, times) => {
    const upstream = await server(503);
    const response = await resilientFetch(createPipeline(retrying))(upstream.url, init);
    expect([response.status, upstream.count()]).toEqual([503, times]);
  });

  it('stops when the server says not to try again', async () => {
    const upstream = await server(answer(503, '', { 'x-should-retry': 'false' }));
    await resilientFetch(createPipeline(retrying))(upstream.url);
    expect(upstream.count()).toBe(1);
  });

  it('goes on while the server is busy with its key, as the built-in one does', async () => {
    const upstream = await server(503, 409, 200);
    const init = { method: 'POST', headers: { 'idempotency-key': 'k' } };
    expect((await resilientFetch(createPipeline(retrying))(upstream.url, init)).status).toBe(200);
  });

  it('does not sit out an open circuit', async () => {
    const { pipeline } = setUp((builder) => retrying(builder).addCircuitBreaker(nest.tripAtOnce));
    expect((await errorOf(pipeline, script(boom))).code).toBe('CIRCUIT_OPEN');
  });

  it('has its waits skipped by the testing module', async () => {
    const imports = [ResilienceTestingModule.forRoot({ pipelines: { retrying } })];
    const pipeline = (await nest.compileModule({ imports })).get(PipelineProvider).get('retrying');
    const busy = errorWith({ headers: { 'retry-after': '3600' } });
    expect(await pipeline.execute(script(busy, 'ok'))).toBe('ok');
  });

  it('takes each attempt to another endpoint', async () => {
    const [down, up] = [await server(503), await server(200)];
    const send = resilientFetch(createPipeline(retrying), { endpoints: [down.url, up.url] });
    expect([(await send(`${down.url}/a`)).status, down.count(), up.count()]).toEqual([200, 1, 1]);
  });

  it('learns of the wait that the other side asks for', async () => {
    const { pipeline, clock } = setUp(retrying);
    const call = start(pipeline, script(errorWith({ headers: { 'retry-after': '2' } }), 'ok'));
    await clock.advance(1999);
    expect(call.outcome).toBeUndefined();
    await clock.advance(1);
    expect(call.outcome).toEqual({ ok: true, result: 'ok' });
  });

  it('does not repeat a call that was aborted', async () => {
    const { pipeline, clock } = setUp((builder) => retrying(builder.addTimeout(10)));
    const work = script(({ signal }) => new Promise((_, reject) => (signal.onabort = reject)));
    start(pipeline, work);
    await clock.advance(100);
    expect(work).toHaveBeenCalledTimes(1);
  });

  it.each([
    ['outside', 'own', 'builtIn'],
    ['inside', 'builtIn', 'own'],
    ['on both sides of', 'own', 'own'],
  ])('does not multiply attempts %s another, with propagation', async (_, outer, inner) => {
    const pipelines = { own: retrying, builtIn: { retry: nest.twice } };
    const provider = (await nest.start({ pipelines, propagation: true })).get(PipelineProvider);
    const work = script(boom);
    expect(await errorOf(provider.get(outer), () => provider.get(inner).execute(work))).toBe(boom);
    expect(work).toHaveBeenCalledTimes(3);
  });

  it('leaves an outer retry its attempts once it has had an answer', async () => {
    const pipelines = { own: retrying, outer: { retry: { ...nest.twice, shouldHandle: [404] } } };
    const provider = (await nest.start({ pipelines, propagation: true })).get(PipelineProvider);
    const work = script(boom, errorWith({ status: 404 }), 'found');
    expect(await provider.get('outer').execute(() => provider.get('own').execute(work))).toBe(
      'found',
    );
  });
});

describe("a user's own retry on a handler", () => {
  async function serve(route, definition, handler, ...decorators) {
    class Orders {
      async handle(@Res() response) {
        await handler(response);
      }
    }
    Controller()(decorate(Orders, 'handle', [route, ...decorators, Resilient(definition)]));
    return nest.serve({ imports: [ResilienceModule.forRoot()], controllers: [Orders] });
  }

  it('repeats it only until its response has begun', async () => {
    const handler = script(boom, (response) => {
      response.end('sent');
      throw boom;
    });
    const { request } = await serve(Get(), retrying, handler);
    expect(await (await request('/')).text()).toBe('sent');
    expect(handler).toHaveBeenCalledTimes(2);
  });

  it('starts no attempt beside one that timed out and may yet write', async () => {
    const handler = script(hang);
    const { request } = await serve(Get(), (builder) => retrying(builder).addTimeout(1), handler);
    expect((await request('/')).status).toBe(504);
    expect(handler).toHaveBeenCalledTimes(1);
  });

  it('stops start-up on a POST route, unless that is marked as idempotent', async () => {
    expect(await nest.mistakes(serve(Post(), retrying, hang))).toContain('add @SafeToRepeat()');
    const { request } = await serve(Post(), retrying, (it) => it.end('ok'), Idempotent());
    expect(await (await request('/', { method: 'POST' })).text()).toBe('ok');
  });
});
