import { fileURLToPath } from 'node:url';
import { credentials, loadPackageDefinition, Metadata, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { Controller, UseFilters, UseGuards, UseInterceptors } from '@nestjs/common';
import {
  GrpcMethod,
  GrpcStreamCall,
  GrpcStreamMethod,
  RpcException,
  Transport,
} from '@nestjs/microservices';
import {
  PipelineProvider,
  RateLimiterRejectedError,
  ResilienceInterceptor,
  ResilienceModule,
} from 'nestjs-resilience-pipelines';
import { concat, defer, mergeMap, of, throwError } from 'rxjs';
import { FakeClock, flush } from '../../support/clock.js';
import { closeAfterTest, logs, testingModule, tripAtOnce, twice } from '../../support/nest.js';
import { freePorts } from '../../support/ports.js';
import { until } from '../../support/until.js';
import { complaints, down, hanging } from './http-support.js';

const protoPath = fileURLToPath(new URL('../handlers/grpc.proto', import.meta.url));
const channelOptions = { 'grpc.enable_http_proxy': 0, 'grpc.enable_retries': 0 };
const { shop }: any = loadPackageDefinition(loadSync(protoPath));
const pipelines = { main: { retry: twice }, once: { circuitBreaker: tripAtOnce } };
const MINUTE = 60_000;

const pushbackOf = ({ metadata }) => metadata.get('grpc-retry-pushback-ms');

/** Every method calls `handle` with `run`, which executes work in the pipeline `main`. */
async function serve(options, handle, { decorators = [], hybrid = undefined } = {}) {
  const run = (work, name = 'main') => module.get(PipelineProvider).get(name).execute(work);
  const calls = [];

  @Controller()
  class Shop {
    @GrpcMethod()
    one(_item, _metadata, call) {
      calls.push(call);
      return handle(run);
    }

    @GrpcMethod()
    list() {
      return concat(
        of({}),
        defer(() => handle(run)),
      );
    }

    @GrpcStreamMethod()
    upload(items) {
      return items.pipe(mergeMap(() => handle(run)));
    }

    @GrpcStreamCall()
    raw(call, callback) {
      call.on('data', () => handle(run).then((item) => callback(null, item), callback));
    }
  }
  for (const decorate of decorators) decorate(Shop);

  const module = await testingModule({
    imports: [ResilienceModule.forRoot({ propagation: true, pipelines, ...options })],
    controllers: [Shop],
  }).compile();
  // As late as can be, since another test may take the port.
  const url = `127.0.0.1:${(await freePorts(1))[0]}`;
  const transport: any = {
    transport: Transport.GRPC,
    options: { package: 'shop', protoPath, url },
  };
  const client = closeAfterTest(new shop.Shop(url, credentials.createInsecure(), channelOptions));
  if (hybrid) {
    const app = closeAfterTest(module.createNestApplication());
    app.connectMicroservice(transport, hybrid);
    await app.startAllMicroservices();
    await app.init();
  } else await closeAfterTest(module.createNestMicroservice(transport)).listen();

  /** Gives the client's call, with a promise of its status. */
  function call(method = 'one', ms = Infinity) {
    const terms = { deadline: Date.now() + ms };
    const sent =
      method === 'one' || method === 'list'
        ? client[method]({}, terms, ...(method === 'one' ? [() => {}] : []))
        : client[method](terms, () => {});
    if (method === 'list') sent.on('error', () => {}).resume();
    // Later than the handler's start, so that the item arrives in the connection's async context.
    if (sent.write) setTimeout(() => sent.end({}), 30);
    const ended = new Promise<any>((resolve) => sent.on('status', resolve));
    return { cancel: () => sent.cancel(), ended };
  }
  return { call, run, calls };
}

const METHODS = ['one', 'list', 'upload', 'raw'];
const byHand = (interceptor, hybrid = {}) => ({
  decorators: [UseInterceptors(interceptor)],
  hybrid,
});
const SETUPS: [string, object, object][] = [
  ['mapErrors: false', { mapErrors: false }, {}],
  ['a hybrid application and the class', {}, byHand(ResilienceInterceptor)],
  ['a hybrid application and an instance', {}, byHand(new ResilienceInterceptor())],
  ['both interceptors', {}, byHand(ResilienceInterceptor, { inheritAppConfig: true })],
];

let clock: FakeClock;
let work: ReturnType<typeof hanging>;
beforeEach(() => {
  [clock, work] = [new FakeClock(), hanging()];
});

describe("a gRPC call's deadline", () => {
  /** Only our clock reaches the deadline, so the status cannot be grpc-js's own. */
  async function expectTimeout({ ended }) {
    await until(() => work.signals.length > 0);
    expect(clock.pendingTimers).toBe(1);
    await clock.advance(MINUTE / 2);
    expect(work.signals[0].aborted).toBe(false);
    await clock.advance(MINUTE / 2 + 1000);
    expect(work.signals[0].aborted).toBe(true);
    expect((await ended).code).toBe(status.DEADLINE_EXCEEDED);
    expect(complaints()).toEqual([]);
  }

  it.each(METHODS)('ends the pipelines of %s', async (method) => {
    const { call } = await serve({ clock }, (run) => run(work));
    await expectTimeout(call(method, MINUTE));
  });

  it.each(SETUPS)('holds with %s', async (_, options, setup) => {
    const { call } = await serve({ clock, ...options }, (run) => run(work), setup);
    await expectTimeout(call('one', MINUTE));
  });

  it('ends them on the real clock, where grpc-js gives up too, and opens no circuit', async () => {
    let step: any = () => ({});
    const { call } = await serve({}, (run) => run(step, 'once'));
    await call().ended;
    step = work;

    expect((await call('one', 300).ended).code).toBe(status.DEADLINE_EXCEEDED);

    await until(() => work.signals[0].aborted);
    step = () => ({});
    expect((await call().ended).code).toBe(status.OK);
    expect(complaints()).toEqual([]);
  });

  it('refuses pipelines if it has passed before the handler starts', async () => {
    const canActivate = (context) => (context.getArgs()[2].getDeadline = () => Date.now() - 1);
    const decorators = [UseGuards({ canActivate })];
    const { call } = await serve({ clock }, (run) => run(work), { decorators });

    expect((await call().ended).code).toBe(status.DEADLINE_EXCEEDED);
    expect(work.signals).toEqual([]);
  });

  it('frees the work that outlives a successful answer', async () => {
    const propagation = { disconnect: () => true };
    const { call, calls } = await serve({ clock, propagation }, (run) => (void run(work), {}));
    await call('one', MINUTE).ended;
    await until(() => calls[0].cancelled);

    expect(clock.pendingTimers).toBe(0);
    expect(work.signals[0].aborted).toBe(false);
  });

  it.each([false, { requestDeadlines: false }])('is ignored with %j', async (propagation) => {
    let left;
    const handle = (run) => run((context) => ((left = context.timeLeft()), {}));
    const { call, calls } = await serve({ propagation }, handle, byHand(ResilienceInterceptor));
    await call('one', MINUTE).ended;
    expect(left).toBe(Infinity);
    expect(Object.hasOwn(calls[0].call, 'sendStatus')).toBe(propagation !== false);
  });
});

describe("a gRPC call's pushback", () => {
  it.each(METHODS)('forbids a retry of %s after spent retries', async (method) => {
    const { call } = await serve({}, (run) => run(down));
    const ended = await call(method).ended;
    expect([ended.code, pushbackOf(ended)]).toEqual([status.UNKNOWN, ['-1']]);
  });

  it.each(SETUPS)('does so with %s', async (_, options, setup) => {
    const { call } = await serve(options, (run) => run(down), setup);
    expect(pushbackOf(await call().ended)).toEqual(['-1']);
  });

  it('leaves Nest to log a plain error, and to hide its message', async () => {
    const { call } = await serve({}, (run) => run(down));
    expect((await call().ended).details).toBe('Internal server error');
    const logged = logs.filter(({ context }) => context === 'RpcExceptionsHandler');
    expect(logged.map(({ message }) => message)).toEqual([expect.stringContaining('down')]);
  });

  it("shows a filter the error itself, and adds to a copy of the filter's metadata", async () => {
    const error = new Error('down');
    const metadata = new Metadata();
    metadata.set('order', '7');
    const seen = [];
    const filter = {
      catch: (it) => (seen.push(it), throwError(() => ({ code: status.ABORTED, metadata }))),
    };
    const decorators = [UseFilters(filter)];
    const { call } = await serve({}, (run) => run(() => Promise.reject(error)), { decorators });

    const ended = await call().ended;

    expect(seen[0]).toBe(error);
    expect(ended.code).toBe(status.ABORTED);
    expect([pushbackOf(ended), ended.metadata.get('order')]).toEqual([['-1'], ['7']]);
    expect(metadata.getMap()).toEqual({ order: '7' });
  });

  it('replaces the wait that a refusal asks for', async () => {
    const refuse = () => Promise.reject(new RateLimiterRejectedError({ retryAfter: 5000 }));
    let handle: any = refuse;
    const { call } = await serve({}, (run) => handle(run));
    expect(pushbackOf(await call().ended)).toEqual(['5000']);
    handle = (run) => run(down).catch(refuse);
    expect(pushbackOf(await call().ended)).toEqual(['-1']);
  });

  it.each<[string, any, any]>([
    ['a success', true, (run) => run(down).catch(() => ({}))],
    ['a failure that was not retried', true, (run) => run(down, 'once')],
    ['retries: false', { retries: false }, (run) => run(down)],
    ['no propagation', false, (run) => run(down)],
  ])('is absent for %s', async (_, propagation, handle) => {
    const { call } = await serve({ propagation }, handle);
    expect(pushbackOf(await call().ended)).toEqual([]);
  });

  it.each([
    [27, false],
    [3, true],
  ])('gives three services %i attempts with propagation %s', async (expected, propagation) => {
    let attempts = 0;
    const unavailable = () => new RpcException({ code: status.UNAVAILABLE, message: 'down' });
    const from = (next) => async () => {
      const ended = await next.call().ended;
      // What a client of grpc-js throws.
      throw Object.assign(new Error(ended.details), ended);
    };
    const relay = (work) => (run) => run(work).catch(() => Promise.reject(unavailable()));
    const last = await serve(
      { propagation },
      relay(() => (attempts++, down())),
    );
    const middle = await serve({ propagation }, relay(from(last)));
    const first = await serve({ propagation }, (run) => run(from(middle)));

    expect(pushbackOf(await first.call().ended)).toEqual(propagation ? ['-1'] : []);
    expect(attempts).toBe(expected);
  });
});

describe('a gRPC client that cancels', () => {
  async function cancel(propagation) {
    const { call, calls } = await serve({ clock, propagation }, (run) => run(work));
    const sent = call('one', MINUTE);
    await until(() => work.signals.length > 0);
    sent.cancel();
    await until(() => calls[0].cancelled);
    await flush();
    return work.signals[0];
  }

  it('leaves the pipelines running until the deadline', async () => {
    const signal = await cancel(true);
    expect(signal.aborted).toBe(false);
    await clock.advance(MINUTE + 1000);
    expect(signal.aborted).toBe(true);
  });

  it('stops them, with nothing logged, if the function chooses the call', async () => {
    const signal = await cancel({
      disconnect: ({ method, url }) => `${method} ${url}` === 'POST /shop.Shop/One',
    });
    expect(signal.aborted).toBe(true);
    expect(clock.pendingTimers).toBe(0);
    expect(complaints()).toEqual([]);
  });
});
