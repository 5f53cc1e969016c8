import 'reflect-metadata';
import { Controller, Get, Inject, NotFoundException } from '@nestjs/common';
import { HealthCheck, HealthCheckService, TerminusModule } from '@nestjs/terminus';
import {
  MemoryStore,
  PipelineProvider,
  ResilienceControl,
  ResilienceModule,
} from 'nestjs-resilience-pipelines';
import { ResilienceHealthIndicator } from 'nestjs-resilience-pipelines/terminus';
import { fail, hang } from '../support/calls.js';
import { FakeClock } from '../support/clock.js';
import { useLostStore } from '../support/lost-store.js';
import { compileModule, serve, tripAtOnce } from '../support/nest.js';

@Controller('health')
class HealthController {
  constructor(
    @Inject(HealthCheckService) private readonly health,
    @Inject(ResilienceHealthIndicator) private readonly resilience,
  ) {}

  @Get()
  @HealthCheck()
  check() {
    return this.health.check([
      () => this.resilience.isHealthy('circuits', { critical: ['payments'] }),
    ]);
  }
}

async function setUp(options = {}) {
  const clock = new FakeClock();
  const breaker = { circuitBreaker: tripAtOnce };
  const pipelines = { payments: breaker, reviews: breaker, plain: { retry: true } };
  const { app, request } = await serve({
    imports: [
      ResilienceModule.forRoot({ clock, pipelines, ...options }),
      TerminusModule.forRoot({ logger: false }),
    ],
    controllers: [HealthController],
    providers: [ResilienceHealthIndicator],
  });
  const run = (name, work, partition?) =>
    app.get(PipelineProvider).get(name).executeOutcome(work, { partition });
  const health = async () => {
    const response = await request('/health');
    return { code: response.status, ...(await response.json()).details.circuits };
  };
  return { app, request, clock, run, health, indicator: app.get(ResilienceHealthIndicator) };
}

describe('ResilienceHealthIndicator', () => {
  it('reports every circuit, and stays up while only others are open', async () => {
    const { run, health } = await setUp();
    await run('reviews', fail);
    expect(await health()).toEqual({
      code: 200,
      status: 'up',
      circuits: { payments: 'closed', reviews: 'open' },
    });
  });

  it('is down while a critical circuit is open, and up once it wants a probe', async () => {
    const { run, health, clock } = await setUp();
    await run('payments', fail);
    expect(await health()).toMatchObject({ code: 503, status: 'down', failing: ['payments'] });
    await clock.advance('30s');
    expect(await health()).toMatchObject({ code: 200, circuits: { payments: 'half-open' } });
  });

  it('is down while a critical circuit is isolated', async () => {
    const { app, health } = await setUp();
    await app.get(ResilienceControl).isolate('payments');
    expect(await health()).toMatchObject({ code: 503, circuits: { payments: 'isolated' } });
  });

  it('is down for partitions only when all are open, and never names them', async () => {
    const { run, health } = await setUp();
    await run('payments', () => 'ok', 'globex');
    await run('payments', fail, 'acme');
    expect(await health()).toMatchObject({ code: 200, circuits: { payments: 'open' } });
    await run('payments', fail, 'globex');
    const report = await health();
    expect(report.code).toBe(503);
    expect(JSON.stringify(report)).not.toMatch(/acme|globex/);
  });

  it.each([
    ['a returned 503', () => new Response(null, { status: 503 }), 503],
    ['a returned 404', () => new Response(null, { status: 404 }), 200],
    ['a thrown 404', () => Promise.reject(new NotFoundException()), 200],
  ])('goes by the verdict on %s', async (_, work, code) => {
    const { run, health } = await setUp();
    await run('payments', work);
    expect(await health()).toMatchObject({ code });
  });

  it('is never down when no pipeline is named', async () => {
    const { run, indicator } = await setUp();
    await run('payments', fail);
    expect(indicator.isHealthy().resilience.status).toBe('up');
  });

  it.each([
    [{ critical: ['paymnts'] }, /paymnts.*payments/],
    [{ critical: ['plain'] }, /'plain' has no circuitBreaker/],
    [{ critical: 'payments' }, /critical: expected a list/],
    [{ critcal: [] }, /did you mean critical/],
  ])('refuses %j, which could never be down', async (options, message) => {
    const { indicator } = await setUp();
    expect(() => indicator.isHealthy('circuits', options)).toThrow(message);
  });

  it('says so when the module is missing', async () => {
    await expect(compileModule({ providers: [ResilienceHealthIndicator] })).rejects.toThrow(
      'needs ResilienceModule.forRoot()',
    );
  });
});

describe('the store', () => {
  const lostStore = useLostStore();

  it('is a detail while it answers', async () => {
    const { health } = await setUp({ store: new MemoryStore() });
    expect(await health()).toEqual({
      code: 200,
      status: 'up',
      circuits: expect.anything(),
      store: { state: 'available', onFailure: 'local' },
    });
  });

  it('degrades the check when lost from the start, with a 200 and no address', async () => {
    const { request, health } = await setUp({ store: lostStore({ onFailure: 'deny' }) });
    expect(await health()).toEqual({
      code: 200,
      status: 'degraded',
      degraded: true,
      circuits: expect.anything(),
      store: { state: 'lost', onFailure: 'deny' },
    });
    expect((await (await request('/health')).json()).status).toBe('degraded');
  });

  it('does not hide an open circuit', async () => {
    const { run, health } = await setUp({ store: lostStore() });
    await run('payments', fail);
    expect(await health()).toMatchObject({ code: 503, status: 'down', store: { state: 'lost' } });
  });
});

describe('a troubled pipeline', () => {
  const limited = { circuitBreaker: true, bulkhead: { permitLimit: 1, queueLimit: 1 } };
  const pipelines = { payments: limited, reviews: limited };

  it.each([
    ['payments', 'degraded'],
    ['reviews', 'up'],
  ])('is listed, and as %s makes the check %s', async (name, status) => {
    const { run, health, clock } = await setUp({ pipelines, telemetry: { stuckAfter: '5s' } });
    void run(name, hang);
    void run(name, hang);
    expect(await health()).not.toHaveProperty('troubled');

    await clock.advance('1s');
    expect(await health()).toMatchObject({ code: 200, status, troubled: { [name]: 'saturated' } });
    await clock.advance('4s');
    expect(await health()).toMatchObject({ code: 200, status, troubled: { [name]: 'stuck' } });
  });

  it('is listed as denied while nearly all of its calls get a 401', async () => {
    const { run, health } = await setUp({ pipelines, telemetry: { stuckAfter: '5s' } });
    for (let i = 0; i < 3; i++) await run('payments', () => new Response(null, { status: 401 }));
    expect(await health()).toMatchObject({ code: 200, status: 'degraded', denied: ['payments'] });
    await run('payments', () => 'ok');
    expect(await health()).not.toHaveProperty('denied');
  });
});
