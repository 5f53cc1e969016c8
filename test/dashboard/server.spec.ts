import { Inject, Injectable, Module, Scope, VersioningType } from '@nestjs/common';
import { ResilienceDashboardModule } from 'nestjs-resilience-pipelines/dashboard';
import { map, tap } from 'rxjs';
import { logs, ourLogs } from '../support/nest.js';
import { anyone, platforms, serveDashboard } from './server-support.js';

const isolate = { action: 'isolate', pipeline: 'payments' };
const chaos = {
  action: 'startChaos',
  pipeline: 'payments',
  kind: 'fault',
  rate: 1,
  duration: 5000,
};
const actionLogs = () => ourLogs().filter(({ message }) => message.startsWith('Dashboard:'));

describe('ResilienceDashboardModule.forRoot', () => {
  it.each([
    [undefined, 'guard: is required'],
    [{ path: 'ops' }, 'guard: is required'],
    [{ path: 'ops', guard: class NotAGuard {} }, 'guard: is required'],
    [{ path: 'ops', guard: () => true }, 'guard: is required'],
    [{ path: '/', guard: anyone }, 'path: expected a path'],
    [{ path: 'ops/:id', guard: anyone }, 'path: expected a path'],
    [{ path: 'ops', guard: anyone, readonly: true }, 'did you mean readOnly'],
    [{ path: 'ops', guard: anyone, readOnly: 'no' }, 'readOnly'],
  ])('refuses %j', (options: any, message) => {
    expect(() => ResilienceDashboardModule.forRoot(options)).toThrow(message);
  });
});

it('starts on a Fastify that ignores trailing slashes', async () => {
  const { get } = await serveDashboard(
    platforms[1][1]({ routerOptions: { ignoreTrailingSlash: true } }),
  );
  expect([(await get()).status, (await get('/')).status]).toEqual([200, 200]);
});

describe.each(platforms)('the dashboard on %s', (_, adapter) => {
  const serve = (options?) => serveDashboard(adapter(), options);

  it('serves the page with and without a slash, under a strict policy with a fresh nonce', async () => {
    const { get } = await serve();
    const nonces = new Set();
    for (const path of ['', '/', '?token=1']) {
      const response = await get(path);
      const policy = response.headers.get('content-security-policy');
      expect(response.status).toBe(200);
      expect(policy).toMatch(/^default-src 'none'.*frame-ancestors 'none'/);
      expect(policy).not.toContain('unsafe');
      expect(response.headers.get('x-frame-options')).toBe('DENY');
      const [, nonce] = /script-src 'nonce-(.+?)'/.exec(policy);
      expect(await response.text()).toContain(nonce);
      nonces.add(nonce);
    }
    expect(nonces.size).toBe(3);
    expect((await get('/other')).status).toBe(404);
  });

  it.each([
    { type: VersioningType.URI, defaultVersion: '1' },
    { type: VersioningType.HEADER, header: 'x-version', defaultVersion: '1' },
  ])('works under a global prefix and versioning %j', async (versioning) => {
    const { get, watch, act } = await serve({
      base: '/api/ops',
      prepare: (app) => app.setGlobalPrefix('api').enableVersioning(versioning),
    });
    expect([(await get()).status, (await get('/')).status]).toEqual([200, 200]);
    expect((await (await watch()).next()).reset).toBe(true);
    expect((await act(isolate)).status).toBe(204);
  });

  it('is unaffected by interceptors, pipes and a disabled body parser', async () => {
    const intercept = (context, next) =>
      next.handle().pipe(
        map((data) => ({ data })),
        tap(() => context.switchToHttp().getResponse().header('x-late', 'yes')),
      );
    const transform = () => Promise.reject(new Error('no input will do'));
    const { watch, act, detail, get } = await serve({
      appOptions: { bodyParser: false },
      prepare: (app) => app.useGlobalInterceptors({ intercept }).useGlobalPipes({ transform }),
    });
    expect((await get()).headers.get('x-late')).toBe('yes');
    expect((await detail()).name).toBe('payments');
    expect((await (await watch()).next()).reset).toBe(true);
    expect((await act(isolate)).status).toBe(204);
    expect((await act('{')).status).toBe(400);
    expect((await act({ ...isolate, pipeline: 'x'.repeat(20_000) })).status).toBeGreaterThan(403);
    expect(
      logs.filter(({ level, context }) => level === 'error' && context !== 'Resilience'),
    ).toEqual([]);
  });

  it('is hidden from Swagger', async () => {
    const { SwaggerModule, DocumentBuilder } = await import('@nestjs/swagger');
    const { app } = await serve();
    expect(SwaggerModule.createDocument(app, new DocumentBuilder().build()).paths).toEqual({});
  });

  describe('the guard', () => {
    @Module({ providers: [{ provide: 'KEY', useValue: 'open' }], exports: ['KEY'] })
    class Keys {}

    @Injectable()
    class KeyGuard {
      constructor(@Inject('KEY') private readonly key: string) {}
      canActivate(context) {
        return context.switchToHttp().getRequest().query.key === this.key;
      }
    }

    @Injectable({ scope: Scope.REQUEST })
    class ScopedGuard extends KeyGuard {}

    it.each([
      ['a class', KeyGuard],
      ['a request-scoped class', ScopedGuard],
      ['an instance', new KeyGuard('open')],
    ])('covers every route, as %s', async (_, guard) => {
      const { get, act, pipeline } = await serve({ dashboard: { guard, imports: [Keys] } });
      for (const path of ['?', '/?', '/stream?', '/detail?pipeline=payments&']) {
        expect((await get(path)).status).toBe(403);
        expect((await get(path, { method: 'HEAD' })).status).toBe(403);
        expect((await get(`${path}key=open`)).status).toBe(200);
        expect((await get(`${path}key=open`, { method: 'HEAD' })).status).toBe(200);
      }
      expect((await act(isolate)).status).toBe(403);
      expect(pipeline().circuitState).toBe('closed');
    });
  });

  describe('actions', () => {
    it('isolate and close a circuit, tell viewers at once, and are logged', async () => {
      const { act, pipeline, watch } = await serve();
      const frames = await watch();
      await frames.next();
      await act(isolate);
      expect(pipeline().circuitState).toBe('isolated');
      expect((await frames.next()).pipelines[0].circuit).toEqual({ state: 'isolated' });
      await act({ ...isolate, action: 'close' });
      expect(pipeline().circuitState).toBe('closed');
      expect(actionLogs().map(({ message }) => message)).toEqual([
        "Dashboard: Isolated the circuit of 'payments' (from 127.0.0.1)",
        "Dashboard: Closed the circuit of 'payments' (from 127.0.0.1)",
      ]);
    });

    it('start only the chaos that was asked for, stop it for good, and let the next expire', async () => {
      const configured = { enabled: false, latency: { enabled: true, injectionRate: 0 } };
      const { act, pipeline, watch, clock } = await serve({
        resilience: { pipelines: { payments: { chaos: configured } } },
      });
      const succeeds = async () => (await pipeline().executeOutcome(() => 1)).ok;
      const frame = async () => (await watch()).next();

      expect((await act(chaos)).status).toBe(204);
      expect(await succeeds()).toBe(false);
      const { pipelines, time } = await frame();
      expect(pipelines[0].chaos).toEqual({
        active: true,
        injections: [{ kind: 'fault', rate: 1 }],
        endsAt: expect.any(Number),
      });
      expect(pipelines[0].chaos.endsAt).toBeLessThanOrEqual(time + 5000);

      await act({ action: 'stopChaos' });
      expect(await succeeds()).toBe(true);
      expect(await frame()).toMatchObject({
        chaos: 'stopped',
        pipelines: [{ chaosResult: { reason: 'stopped' } }],
      });
      expect((await act(chaos)).status).toBe(409);

      await act({ action: 'resumeChaos' });
      expect(await succeeds()).toBe(true);
      await act(chaos);
      expect(await succeeds()).toBe(false);
      await clock.advance(5000);
      expect(await succeeds()).toBe(true);
      expect(actionLogs()).toHaveLength(4);
    });

    it('add latency', async () => {
      const { act, pipeline, clock } = await serve();
      await act({ ...chaos, kind: 'latency', latency: 300 });
      const call = pipeline().execute(() => clock.now());
      await clock.advance(1000);
      expect(await call).toBe(300);
    });

    it('lose answers, until another kind takes their place', async () => {
      const { act, pipeline } = await serve();
      let runs = 0;
      const call = () => pipeline().executeOutcome(() => ++runs);
      await act({ ...chaos, kind: 'lostAnswer' });
      expect(await call()).toMatchObject({ error: { code: 'ECONNRESET' } });
      expect(runs).toBeGreaterThan(0);
      await act({ action: 'close', pipeline: 'payments' });
      await act({ ...chaos, kind: 'fault', rate: 1e-9 });
      expect((await call()).ok).toBe(true);
    });

    it('say what is wrong with them, and change nothing', async () => {
      const { act } = await serve({ resilience: { pipelines: { payments: {} }, chaos: {} } });
      for (const [body, status, text] of [
        [[], 400, 'body'],
        [{ action: 'update' }, 400, 'action'],
        [{ ...chaos, duration: undefined }, 400, 'duration'],
        [{ ...chaos, duration: 1e9 }, 400, 'duration'],
        [{ ...chaos, rate: 1.5 }, 400, 'rate'],
        [{ ...chaos, kind: 'latency' }, 400, 'latency'],
        [{ action: 'stopChaos', pipeline: 'payments' }, 400, 'pipeline'],
        [{ ...isolate, pipeline: 'other' }, 404, "no pipeline 'other'"],
        [isolate, 409, 'has no circuitBreaker'],
        [chaos, 409, 'chaos is off'],
      ] as const) {
        expect(await act(body)).toEqual({ status, text: expect.stringContaining(text) });
      }
      expect((await act(isolate, { 'content-type': 'text/plain' })).status).toBe(415);
      expect(actionLogs()).toEqual([]);
    });

    it('do not exist under readOnly', async () => {
      const { act, get, pipeline } = await serve({ dashboard: { readOnly: true } });
      expect((await act(isolate)).status).toBe(404);
      expect((await get()).status).toBe(200);
      expect(pipeline().circuitState).toBe('closed');
    });

    it('are refused from another origin, which can read nothing either, despite CORS', async () => {
      const { act, get, pipeline, origin } = await serve({
        prepare: (app) => app.enableCors({ origin: true, credentials: true }),
      });
      const other = 'http://other.example';
      for (const headers of [
        { 'x-resilience-dashboard': undefined },
        { origin: other },
        { origin: 'null' },
        { origin: 'http://127.0.0.1:1' },
        { origin: other, 'x-forwarded-host': 'other.example' },
        { origin: other, 'sec-fetch-site': 'same-site' },
        { origin, 'sec-fetch-site': 'cross-site' },
      ]) {
        expect((await act(isolate, headers)).status).toBe(403);
      }
      expect(pipeline().circuitState).toBe('closed');
      for (const path of ['', '/stream', '/detail?pipeline=payments']) {
        const { headers } = await get(path, { headers: { origin: other } });
        expect(headers.get('access-control-allow-origin')).toBeNull();
      }

      const behindProxy = { origin: 'https://ops.example', 'sec-fetch-site': 'same-origin' };
      expect((await act(isolate, behindProxy)).status).toBe(204);
      expect((await act(isolate, { origin })).status).toBe(204);
    });
  });
});
