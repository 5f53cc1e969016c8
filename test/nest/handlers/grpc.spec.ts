import { fileURLToPath } from 'node:url';
import { status } from '@grpc/grpc-js';
import { Controller } from '@nestjs/common';
import {
  ClientProxyFactory,
  GrpcMethod,
  GrpcStreamCall,
  GrpcStreamMethod,
  Transport,
} from '@nestjs/microservices';
import {
  BulkheadRejectedError,
  IsolatedCircuitError,
  RateLimiterRejectedError,
  ResilienceModule,
  Resilient,
  Returns,
} from 'nestjs-resilience-pipelines';
import { lastValueFrom, map, Observable, of, tap, throwError, toArray } from 'rxjs';
import { closeAfterTest, compileModule, never, testingModule, twice } from '../../support/nest.js';
import { freePorts } from '../../support/ports.js';
import { refusal } from './transport-support.js';

let handle: (...args) => any;
let runs: number;

const run = (...args) => (runs++, handle(...args));
const joined = (items) =>
  items.pipe(
    toArray(),
    map((all: any[]) => ({ name: all.map(({ name }) => name).join('') })),
  );
const down = () => {
  throw new Error('down');
};

@Controller()
class Shop {
  @GrpcMethod()
  @Resilient('shop')
  async one() {
    return run();
  }

  @GrpcMethod()
  @Resilient('shop')
  @Returns(Observable)
  list() {
    return run();
  }

  @GrpcStreamMethod()
  @Resilient('shop')
  @Returns(Observable)
  upload(items) {
    return run(items);
  }

  @Resilient('shop')
  @Returns(Promise)
  @GrpcStreamMethod()
  async uploadAsync(items) {
    return lastValueFrom(run(items));
  }

  @GrpcStreamCall()
  @Resilient('shop')
  async raw(call, callback) {
    await run(call, callback);
  }

  @GrpcStreamCall()
  @Resilient('shop')
  async chat(call) {
    await run(call);
  }

  spare(items) {
    return lastValueFrom(joined(items));
  }
}

/** Serves the shop through the pipeline, and gives a function that makes a call. */
async function serve(shop, handler: typeof handle) {
  [handle, runs] = [handler, 0];
  const options = {
    package: 'shop',
    protoPath: fileURLToPath(new URL('grpc.proto', import.meta.url)),
    url: `127.0.0.1:${(await freePorts(1))[0]}`,
    channelOptions: { 'grpc.enable_http_proxy': 0 },
  };
  const module = await testingModule({
    imports: [ResilienceModule.forRoot({ pipelines: { shop } })],
    controllers: [Shop],
  }).compile();
  const client: any = closeAfterTest(
    ClientProxyFactory.create({ transport: Transport.GRPC, options }) as any,
  );
  await closeAfterTest(
    module.createNestMicroservice({ transport: Transport.GRPC, options }),
  ).listen();
  const service = client.getService('Shop');
  return (method: string): Promise<any> => {
    const input = ['one', 'list'].includes(method)
      ? {}
      : of({ name: 'a' }, { name: 'b' }, { name: 'c' });
    return lastValueFrom(service[method](input));
  };
}

describe('a gRPC client', () => {
  it('gets DEADLINE_EXCEEDED for a timeout', async () => {
    const call = await serve({ timeout: 20 }, never);
    await expect(call('one')).rejects.toMatchObject({
      code: status.DEADLINE_EXCEEDED,
      details: 'The request timed out',
    });
  });

  it.each([
    [new IsolatedCircuitError(), status.UNAVAILABLE],
    [new RateLimiterRejectedError(), status.RESOURCE_EXHAUSTED],
    [new BulkheadRejectedError(), status.RESOURCE_EXHAUSTED],
    [new Error('other'), status.UNKNOWN],
  ])('gets the status for %s', async (error, code) => {
    const call = await serve({}, () => Promise.reject(error));
    await expect(call('one')).rejects.toMatchObject({ code });
  });

  it.each(['one', 'list', 'upload', 'raw', 'chat'])(
    'is told by %s how long to wait',
    async (method) => {
      const call = await serve({}, () => Promise.reject(refusal()));
      const error = await call(method).catch((it) => it);
      expect([error.code, error.details]).toEqual([
        status.UNAVAILABLE,
        'The service is temporarily unavailable',
      ]);
      expect(error.metadata.get('grpc-retry-pushback-ms')).toEqual(['1200']);
    },
  );
});

describe.each(['upload', 'uploadAsync'])('the @GrpcStreamMethod %s', (method) => {
  const readsAndFails = (items) => joined(items).pipe(tap(down));

  it.each([{ retry: twice }, { hedging: { delay: 0 } }, { fallback: { method: 'spare' } }])(
    'does not hand a stream that it has read to %j',
    async (pipeline) => {
      const call = await serve(pipeline, readsAndFails);
      await expect(call(method)).rejects.toMatchObject({ code: status.UNKNOWN });
      expect(runs).toBe(1);
    },
  );

  it.each([{ retry: { delay: 50 } }, { hedging: {} }, { fallback: { method: 'spare' } }])(
    'keeps every message for %j if it fails before reading',
    async (pipeline) => {
      const call = await serve(pipeline, (items) =>
        runs === 1 ? throwError(() => new Error('down')) : joined(items),
      );
      expect(await call(method)).toEqual({ name: 'abc' });
    },
  );

  it('keeps every message while it waits for a permit', async () => {
    const call = await serve(
      { rateLimiter: { permitLimit: 1, window: 100, queueLimit: 1 } },
      joined,
    );
    expect(await Promise.all([call(method), call(method)])).toEqual([
      { name: 'abc' },
      { name: 'abc' },
    ]);
  });

  it("answers with a fallback's value after reading", async () => {
    const call = await serve({ fallback: { value: { name: 'spare' } } }, readsAndFails);
    expect(await call(method)).toEqual({ name: 'spare' });
  });
});

it('leaves the Observable of a direct call as it is', async () => {
  const imports = [ResilienceModule.forRoot({ pipelines: { shop: {} } })];
  const app = await compileModule({ imports, controllers: [Shop] });
  const items = of({ name: 'a' });
  handle = (given) => of(given === items);
  expect(await lastValueFrom(app.get(Shop).upload(items))).toBe(true);
});

describe('a @GrpcStreamCall', () => {
  it('is retried until it reads', async () => {
    const call = await serve({ retry: twice }, (stream, callback) => {
      if (runs === 1) down();
      let name = '';
      stream.on('data', (item) => (name += item.name)).on('end', () => callback(null, { name }));
    });
    expect(await call('raw')).toEqual({ name: 'abc' });
  });

  it.each([
    ['read', 'raw', (stream) => new Promise((resolve) => stream.once('data', resolve))],
    ['written', 'chat', (stream) => stream.write({ name: 'hello' })],
  ])('is not retried once it has %s', async (_, method, use) => {
    const call = await serve({ retry: twice }, async (stream) => (await use(stream), down()));
    await expect(call(method)).rejects.toMatchObject({ code: status.UNKNOWN });
    expect(runs).toBe(1);
  });

  it("fails where a fallback's value would leave it unanswered", async () => {
    const call = await serve({ fallback: { value: {} }, timeout: 20 }, never);
    await expect(call('raw')).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
  });

  it('lets a fallback answer through the callback', async () => {
    const fallbackAction = ({ context }) => context.args[1](null, { name: 'spare' });
    const call = await serve({ fallback: { fallbackAction } }, down);
    expect(await call('raw')).toEqual({ name: 'spare' });
  });
});
