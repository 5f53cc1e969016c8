import { once } from 'node:events';
import http from 'node:http';
import { All, Controller, Module, Req, Res } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { PipelineProvider, ResilienceModule } from 'nestjs-resilience-pipelines';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { closeAfterTest, logs, testingModule } from '../../support/nest.js';

export const adapters: [string, () => any][] = [
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter()],
];

export const complaints = () => logs.filter(({ level }) => level !== 'log');
export const within = (ms, init = {}) => ({ headers: { 'x-timeout-ms': String(ms) }, ...init });
export const down = () => Promise.reject(new Error('down'));

/** Work that never ends, and keeps the signal of each run. */
export function hanging() {
  const signals: AbortSignal[] = [];
  const work = ({ signal }) => new Promise<never>(() => signals.push(signal));
  return Object.assign(work, { signals });
}

/**
 * An application on loopback. Its route `/work` has no decorator of ours, and calls `handle` with
 * `run`, which executes work in the pipeline `main`.
 */
export async function application(adapter, options, handle, more: any = {}) {
  const { imports = [], controllers = [], prepare, configure = () => {} } = more;
  const { root = [ResilienceModule.forRoot({ propagation: true, ...options })] } = more;

  @Controller()
  class Routes {
    @All('work')
    work(@Req() request, @Res({ passthrough: true }) response) {
      return handle({ run, request, response, app });
    }
  }

  @Module({ imports: [...root, ...imports], controllers: [Routes, ...controllers] })
  class App {
    configure = configure;
  }

  const module = await testingModule({ imports: [App] }).compile();
  const app: any = closeAfterTest(
    module.createNestApplication(adapter(), { forceCloseConnections: true }),
  );
  const run = (work, name = 'main') => app.get(PipelineProvider).get(name).execute(work);
  prepare?.(app);
  await app.listen(0, '127.0.0.1');
  const origin = await app.getUrl();
  const url = `${origin}/work`;
  return { app, run, origin, url, request: (init?) => fetch(url, init) };
}

/** A request whose connection the test controls. */
export function connect(url, options = {}) {
  const request = http.request(url, { agent: false, ...options }).on('error', () => {});
  const answer = async () => {
    const [response] = await once(request, 'response');
    const body = Buffer.concat(await response.toArray()).toString();
    return { status: response.statusCode, headers: response.headers, body };
  };
  return { request, answer };
}
