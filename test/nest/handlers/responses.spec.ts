import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Next, Res } from '@nestjs/common';
import {
  ResilienceEvents,
  ResilienceModule,
  Resilient,
  Retry,
  Returns,
  Signal,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { defer, Observable } from 'rxjs';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { never, ourLogs, serve, twice } from '../../support/nest.js';
import { until } from '../../support/until.js';

let handle: (...args) => unknown;
let runs: number;

const run = async (...args) => (runs++, handle(...args));
const raw = (response) => response.raw ?? response;
const down = () => {
  throw new Error('down');
};

/** Stands for somebody else's decorator, such as a transaction. */
const Wrapped = (): MethodDecorator => (_target, _key, descriptor: PropertyDescriptor) => {
  const method = descriptor.value;
  descriptor.value = async function (...args) {
    await Promise.resolve();
    return method.apply(this, args);
  };
};

@Controller()
class Files {
  @Get('own')
  @Resilient('files')
  async own(@Res() response, @Signal() signal) {
    await run(response, signal);
  }

  @Get('observed')
  @Resilient('files')
  @Returns(Observable)
  observed(@Res() response) {
    return defer(() => run(response));
  }

  @Get('passthrough')
  @Resilient('files')
  async passthrough(@Res({ passthrough: true }) response) {
    return run(response);
  }

  @Get('wrapped')
  @Retry(twice)
  @Wrapped()
  @Timeout(20)
  async wrapped(@Res() response) {
    await run(response);
  }

  async answer(response) {
    response.send('spare');
  }

  async giveUp() {
    return 'spare';
  }
}

async function serveWith(controller, files, handler: typeof handle, adapter?) {
  [handle, runs] = [handler, 0];
  const imports = [ResilienceModule.forRoot({ pipelines: { files } })];
  const { request } = await serve({ imports, controllers: [controller] }, adapter);
  return async (path = '/own') => {
    const response = await request(path, { signal: AbortSignal.timeout(10_000) });
    // Nest may cut off a response that fails half-way.
    return { status: response.status, body: await response.text().catch(() => 'cut off') };
  };
}

describe.each(['Express', 'Fastify'])('a @Res() handler on %s', (platform) => {
  const start = (
    files,
    handler: typeof handle,
    adapter = platform === 'Fastify' ? new FastifyAdapter() : undefined,
  ) => serveWith(Files, files, handler, adapter);

  it.each([{ retry: twice }, { hedging: {} }])(
    'gets %j until it begins its response',
    async (pipeline) => {
      const get = await start(pipeline, (response) => (runs === 1 ? down() : response.send('ok')));
      expect(await get()).toEqual({ status: 200, body: 'ok' });
    },
  );

  describe.each(['/own', '/observed', '/passthrough'])('at %s', (path) => {
    it.each([{ retry: twice }, { hedging: {} }, { fallback: { method: 'answer' } }])(
      'gets no %j once it has written',
      async (pipeline) => {
        const get = await start(pipeline, async (response) => {
          await new Promise((resolve) => raw(response).write('row', resolve));
          down();
        });
        expect(['row', 'cut off']).toContain((await get(path)).body);
        expect(runs).toBe(1);
      },
    );
  });

  it('is not retried once a stream is piped into its response', async () => {
    const get = await start({ retry: twice }, (response) => {
      new PassThrough().pipe(raw(response));
      down();
    });
    expect([(await get()).status, runs]).toEqual([500, 1]);
  });

  it('is not hedged in parallel', async () => {
    const get = await start({ hedging: { delay: 0 } }, async (response) => {
      await sleep(30);
      response.send('ok');
    });
    expect([(await get()).body, runs]).toEqual(['ok', 1]);
  });

  it.each([
    ['/own', { retry: twice, timeout: 20 }],
    ['/own', { hedging: {}, timeout: 20 }],
    ['/wrapped', {}],
  ])('at %s is not run beside an attempt that has timed out: %j', async (path, pipeline) => {
    const get = await start(pipeline, never);
    expect([(await get(path)).status, runs]).toEqual([504, 1]);
  });

  it('is retried once the attempt that timed out has stopped', async () => {
    const get = await start({ retry: twice, timeout: 50 }, (response, signal) =>
      runs === 1 ? sleep(10_000, undefined, { signal }) : response.send('ok'),
    );
    expect(await get()).toEqual({ status: 200, body: 'ok' });
  });

  it('is not retried if the attempt that timed out answers during the backoff', async () => {
    let retrying = false;
    const retry = { delay: 200, onRetry: () => (retrying = true) };
    const get = await start({ retry, timeout: 20 }, async (response) => {
      await until(() => retrying);
      response.send('late');
    });
    expect((await get()).body).toBe('late');
    await sleep(300);
    expect(runs).toBe(1);
  });

  it('survives an attempt that writes just after the timeout was answered', async () => {
    let wrote = false;
    const get = await start({ timeout: 20 }, async (response) => {
      await new Promise((resolve) => raw(response).once('prefinish', resolve));
      raw(response).write('late');
      wrote = true;
    });
    expect([(await get()).status, wrote]).toEqual([504, true]);
  });

  it('lets a fallback method answer', async () => {
    const get = await start({ fallback: { method: 'answer' }, timeout: 20 }, never);
    expect(await get()).toEqual({ status: 200, body: 'spare' });
  });

  it.each([{ value: 'spare' }, { method: 'giveUp' }])(
    'answers with the error if the fallback %j sends nothing',
    async (fallback) => {
      const get = await start({ fallback, timeout: 20 }, never);
      expect([(await get()).status, (await get('/observed')).status]).toEqual([504, 504]);
      expect(await get('/passthrough')).toEqual({ status: 200, body: 'spare' });
    },
  );

  it('may answer after it has returned', async () => {
    const get = await start(
      { fallback: { method: 'answer' } },
      (response) => void setTimeout(() => response.send('ok'), 20),
    );
    expect((await get()).body).toBe('ok');
  });

  it('keeps parallel hedges under passthrough', async () => {
    const get = await start({ hedging: { delay: 10 } }, () => (runs === 1 ? never() : 'ok'));
    expect((await get('/passthrough')).body).toBe('ok');
  });

  if (platform === 'Fastify') {
    it('is not retried while its reply waits for a hook', async () => {
      const adapter = new FastifyAdapter();
      adapter.getInstance().addHook('onSend', () => sleep(20));
      const get = await start({ retry: twice }, (reply) => (reply.send('ok'), down()), adapter);
      await get();
      expect(runs).toBe(1);
    });
  }
});

describe('a handler that sends its own answer', () => {
  @Controller()
  class Pages {
    @Get('own')
    @Resilient('files')
    async own(@Res() response) {
      await run(response);
    }
  }
  const key = () => 'same';
  const warnings = () => ourLogs().map(({ message }) => message);

  it.each([
    ['cache', { ttl: '1m', key }],
    ['dedupe', { key }],
  ])(
    'runs for every request in spite of %s, and keeps its other strategies',
    async (kind, options) => {
      const get = await serveWith(Pages, { [kind]: options, retry: twice }, async (response) => {
        if (runs === 1) down();
        await sleep(20);
        response.send('ok');
      });
      const answers = [...(await Promise.all([get(), get()])), await get()];
      expect(answers.map(({ body }) => body)).toEqual(['ok', 'ok', 'ok']);
      expect(warnings()).toContainEqual(
        expect.stringContaining(
          `Pages.own: This handler sends the response itself, so its ${kind} is skipped`,
        ),
      );
    },
  );

  it("is warned that a fallback's value is never sent", async () => {
    await serveWith(Pages, { fallback: { value: 1 } }, down);
    expect(warnings()).toEqual([expect.stringContaining("its fallback's value is never sent")]);
  });
});

describe('a @Next() handler', () => {
  @Controller()
  class Chain {
    @Get('own')
    @Resilient('files')
    async first(@Next() next) {
      await run(next);
    }

    @Get('own')
    @Retry(twice)
    async second(@Res() response) {
      if (++this.tries === 1) down();
      response.send(`try ${this.tries}`);
    }

    tries = 0;
  }

  it('is retried until it calls next, and the next route has retries of its own', async () => {
    const get = await serveWith(Chain, { retry: twice }, (next) => (runs === 1 ? down() : next()));
    expect((await get()).body).toBe('try 2');
  });

  it('is not retried after it has called next', async () => {
    const get = await serveWith(Chain, { retry: twice }, (next) => (next(), down()));
    await get();
    expect(runs).toBe(1);
  });

  it('is not left unanswered by a fallback', async () => {
    const get = await serveWith(Chain, { fallback: { value: 1 } }, down);
    expect((await get()).status).toBe(500);
  });
});

it('reports the calls of a handler whose cache is skipped under the pipeline that it names', async () => {
  @Controller()
  class Reports {
    @Get()
    @Resilient('files')
    async report(@Res() response) {
      response.end();
    }
  }
  const pipelines = { files: { cache: { ttl: '1m', key: () => 1 } } };
  const imports = [ResilienceModule.forRoot({ pipelines })];
  const { app, request } = await serve({ imports, controllers: [Reports] });
  const names = [];
  app.get(ResilienceEvents).events$.subscribe(({ name, pipeline }) => {
    if (name === 'PipelineExecuting') names.push(pipeline);
  });
  await request('/');
  expect(names).toEqual(['files']);
});
