import { Duplex } from 'node:stream';
import { All, Controller } from '@nestjs/common';
import { PipelineProvider, ResilienceModule, runSaga } from 'nestjs-resilience-pipelines';
import { errorWith, fail, hang, thrower } from '../../support/calls.js';
import { FakeClock } from '../../support/clock.js';
import { closeAfterTest, testingModule, tripAtOnce } from '../../support/nest.js';
import { limitOf } from '../../support/limits.js';

/** An application whose connections are streams in memory, so that all of its time is the fake clock's. */
async function serving(main = {}) {
  const clock = new FakeClock();
  let handle: () => unknown;

  @Controller()
  class Routes {
    @All() work() {
      return handle();
    }
  }

  const root = ResilienceModule.forRoot({
    clock,
    propagation: true,
    telemetry: false,
    pipelines: { main, plain: {} },
  });
  const module = await testingModule({ imports: [root], controllers: [Routes] }).compile();
  const app = await closeAfterTest(module.createNestApplication()).init();
  const get = (name = 'main') => app.get(PipelineProvider).get(name);

  /** Sends a request, and resolves once `handler` has been started for it. */
  async function send(method: string, timeout: unknown, handler: () => unknown) {
    let answer = '';
    const write = (chunk, _, done) => ((answer += chunk), done());
    const socket = new Duplex({ read() {}, write });
    const started = new Promise((done) => (handle = () => (done(0), handler())));
    app.getHttpServer().emit('connection', socket);
    const deadline = timeout === undefined ? '' : `x-timeout-ms: ${timeout}\r\n`;
    socket.push(`${method} / HTTP/1.1\r\nHost: shop\r\n${deadline}\r\n`);
    await started;
    await clock.advance(0);
    return {
      status: () => Number(answer.split(' ')[1]) || 'pending',
      answer: () => answer,
      leave: () => (socket.destroy(), clock.advance(0)),
    };
  }

  const sleep = (ms: number) => new Promise<void>((done) => clock.schedule(done, ms));
  /** A call that is made after so long. It comes to `'ran'`, or to its error's name. */
  const later = (ms: number, work: () => unknown = () => 'ran') =>
    sleep(ms)
      .then(() => get('plain').execute(work))
      .catch(({ name }) => name);
  return { app, clock, get, send, sleep, later, run: (work) => get().execute(work) };
}

describe("a request's deadline", () => {
  it('ends its pipelines to the millisecond, and binds no call once it has been answered', async () => {
    const { send, run, later, clock } = await serving();
    let late;
    await clock.advance(1000);
    const { status } = await send('POST', 300, () => ((late = later(400)), run(hang)));
    await clock.advance(299);
    expect(status()).toBe('pending');
    await clock.advance(101);
    expect([status(), await late]).toEqual([504, 'ran']);
  });

  it('refuses the calls of a handler that goes on after it', async () => {
    const { send, later, clock } = await serving();
    const { answer } = await send('POST', 300, () => later(400));
    await clock.advance(400);
    expect(answer()).toContain('TimeoutRejectedError');
  });

  it('is absent unless its header is one to ten digits', async () => {
    const { send, run, clock } = await serving();
    for (const value of [undefined, 0, '-5', '1.5', '5s', 'x5', '9'.repeat(11)]) {
      await send('POST', value, () => run(hang));
      expect([value, clock.pendingTimers]).toEqual([value, 0]);
    }
    await send('POST', '9'.repeat(10), () => run(hang));
    expect(clock.pendingTimers).toBe(1);
  });

  it.each([
    [199, 2],
    [200, 1],
  ])('with 200 ms left, lets a retry after %i ms make %i attempts', async (delay, attempts) => {
    const { send, run, sleep, clock } = await serving({ retry: { delay, maxRetryAttempts: 1 } });
    let runs = 0;
    await clock.advance(1000);
    const { status } = await send('POST', 300, () =>
      sleep(100).then(() => run(() => (runs++, fail()))),
    );
    await clock.advance(299);
    expect([runs, status()]).toEqual([attempts, 500]);
  });

  it('frees what outlives an answer in time, and leaves no timer', async () => {
    const { send, run, sleep, later, clock } = await serving();
    const left = [];
    const { status } = await send(
      'POST',
      300,
      () =>
        void left.push(
          run(() => sleep(400).then(() => 'ran')),
          later(400),
        ),
    );
    expect([status(), clock.pendingTimers]).toEqual([200, 2]);
    await clock.advance(400);
    expect(await Promise.all(left)).toEqual(['ran', 'ran']);
  });
});

describe("a breaker, under a sender's deadline of 300 ms,", () => {
  const down = thrower(errorWith({ status: 504 }));

  it.each([
    ['counts no hang', hang, 0, 'closed'],
    ['counts no failure from the last 10 ms', down, 291, 'closed'],
    ['counts a failure before that', down, 290, 'open'],
  ])('%s', async (_, answer, ms, state) => {
    const { send, run, get, sleep, clock } = await serving({ circuitBreaker: tripAtOnce });
    await send('POST', 300, () => get('plain').execute(() => run(() => sleep(ms).then(answer))));
    await clock.advance(300);
    expect(get().circuitState).toBe(state);
  });

  it.each([[300], [undefined]])(
    'counts its own shorter timeout (deadline: %p)',
    async (deadline) => {
      const { send, run, get, clock } = await serving({ circuitBreaker: tripAtOnce, timeout: 100 });
      await send('POST', deadline, () => run(hang));
      await clock.advance(100);
      expect(get().circuitState).toBe('open');
    },
  );

  it("counts the failure of a saga's undo, which goes on past it", async () => {
    const { send, get, sleep, clock } = await serving({ circuitBreaker: tripAtOnce });
    const step = { run: () => 1, undo: () => sleep(400).then(down), undoPipeline: get() };
    await send('POST', 300, () => runSaga((saga) => saga.step('hold', step).then(fail)));
    await clock.advance(400);
    expect(get().circuitState).toBe('open');
  });

  it("does not count that deadline's error where it comes back wrapped, in a later request", async () => {
    const { send, run, get, clock } = await serving({ circuitBreaker: tripAtOnce });
    let cause;
    await send('POST', 300, () =>
      get('plain')
        .execute(hang)
        .catch((error) => void (cause = error)),
    );
    await clock.advance(300);
    await send('POST', undefined, () => run(thrower(new Error('wrapped', { cause }))));
    expect(get().circuitState).toBe('closed');
  });
});

it("lowers no adaptive limit for senders' deadlines", async () => {
  const bulkhead = { permitLimit: 100, adaptive: { targetLatency: '1s' } };
  const { app, send, run, clock } = await serving({ bulkhead });
  const work = ({ signal }) =>
    new Promise((_, reject) => (signal.onabort = () => reject(signal.reason)));
  await send('POST', 300, () => Promise.all(Array.from({ length: 20 }, () => run(work))));
  await clock.advance(400);
  expect(limitOf(app, 'main')).toBe(100);
});

it("lowers no adaptive limit for senders' deadlines that the work ignores", async () => {
  const bulkhead = { permitLimit: 100, adaptive: { targetLatency: '1s' } };
  const { app, send, run, sleep, clock } = await serving({ bulkhead });
  await send('POST', 300, () =>
    Promise.all(Array.from({ length: 20 }, () => run(() => sleep(400)))),
  );
  await clock.advance(400);
  expect(limitOf(app, 'main')).toBe(100);
});

describe('a client that leaves', () => {
  it.each([[300], [undefined]])(
    "stops a GET's pipelines, and later ones (deadline: %p)",
    async (deadline) => {
      const { send, later, clock } = await serving();
      const calls = [];
      const { leave } = await send(
        'GET',
        deadline,
        () => (calls.push(later(0, hang), later(50)), hang()),
      );
      await leave();
      await clock.advance(50);
      expect([await Promise.all(calls), clock.pendingTimers]).toEqual([
        ['AbortError', 'AbortError'],
        0,
      ]);
    },
  );

  it.each([
    [300, 'TimeoutRejectedError'],
    [600_000, 'TimeoutRejectedError'],
    [600_001, 'ran'],
    [undefined, 'ran'],
  ])('leaves a POST with a deadline of %p to end as %s', async (deadline, end) => {
    const { send, later, sleep, clock } = await serving();
    let call;
    const work = () => sleep(700_000).then(() => 'ran');
    await (await send('POST', deadline, () => ((call = later(0, work)), hang()))).leave();
    await clock.advance(700_000);
    expect(await call).toBe(end);
  });

  it('leaves nothing of a POST in force 10 s after its deadline, although the handler hangs', async () => {
    const { send, later, clock } = await serving();
    const calls = [];
    await (
      await send('POST', 300, () => (calls.push(later(10_299), later(10_300)), hang()))
    ).leave();
    await clock.advance(10_300);
    expect(await Promise.all(calls)).toEqual(['TimeoutRejectedError', 'ran']);
  });
});

it.each([
  [1, true],
  [0, false],
])(
  'after %i retries, in each of two calls, tells the client not to retry: %p',
  async (maxRetryAttempts, tells) => {
    const { send, run, get } = await serving({ retry: { maxRetryAttempts, delay: 0 } });
    const { status, answer } = await send('POST', undefined, () =>
      get('plain').execute(() => run(fail).catch(() => run(fail))),
    );
    expect([status(), answer().includes('x-should-retry: false')]).toEqual([500, tells]);
  },
);
