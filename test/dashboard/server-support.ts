import { request as httpRequest } from 'node:http';
import { PipelineProvider, ResilienceModule } from 'nestjs-resilience-pipelines';
import { ResilienceDashboardModule } from 'nestjs-resilience-pipelines/dashboard';
import { FakeClock } from '../support/clock.js';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { closeAfterTest, testingModule, tripAtOnce } from '../support/nest.js';

export const platforms = [
  ['Express', () => undefined],
  ['Fastify', (options?) => new FastifyAdapter(options)],
] as const;

export const anyone = { canActivate: () => true };
export const fail = () => Promise.reject(new Error('down'));

// A body that nobody reads keeps its socket open, and with it Jest's worker.
const requests: AbortController[] = [];
afterEach(() => requests.splice(0).forEach((request) => request.abort()));

/** Serves a dashboard on loopback. Time stands still until the test moves `clock`. */
export async function serveDashboard(adapter, given: any = {}) {
  const { resilience, dashboard, providers, appOptions, prepare, base = '/ops' } = given;
  const clock = new FakeClock();
  const pipelines = { payments: { circuitBreaker: tripAtOnce } };
  const module = await testingModule({
    imports: [
      ResilienceModule.forRoot({ clock, pipelines, chaos: { enabled: true }, ...resilience }),
      ResilienceDashboardModule.forRoot({ path: 'ops', guard: anyone, ...dashboard }),
    ],
    providers,
  }).compile();
  const app = closeAfterTest(
    adapter
      ? module.createNestApplication(adapter, appOptions)
      : module.createNestApplication(appOptions),
  );
  prepare?.(app);
  await app.listen(0, '127.0.0.1');
  const origin = await app.getUrl();
  const get = (path = '', init?) => {
    const request = new AbortController();
    requests.push(request);
    return fetch(origin + base + path, { signal: request.signal, ...init });
  };

  return {
    app,
    clock,
    origin,
    get,
    pipeline: (name = 'payments') => app.get(PipelineProvider).get(name),
    detail: async (name = 'payments'): Promise<any> =>
      (await get(`/detail?pipeline=${encodeURIComponent(name)}`)).json(),
    watch: async () => framesOf(await get('/stream')),
    act: (body, headers = {}) => post(`${origin}${base}/actions`, body, headers),
  };
}

/** Through `node:http`, which can send any header that a browser would. */
function post(url, body, given): Promise<{ status: number; text: string }> {
  const all = { 'content-type': 'application/json', 'x-resilience-dashboard': '1', ...given };
  const headers: any = Object.fromEntries(Object.entries(all).filter(([, value]) => value));
  return new Promise((resolve, reject) => {
    httpRequest(url, { method: 'POST', headers, agent: false }, async (response) =>
      resolve({ status: response.statusCode, text: (await response.toArray()).join('') }),
    )
      .on('error', reject)
      .end(typeof body === 'string' ? body : JSON.stringify(body));
  });
}

function framesOf(response: Response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = '';
  return {
    /** Gives `undefined` once the stream has ended. */
    async next() {
      while (!text.includes('\n\n')) {
        const { value, done } = await reader.read();
        if (done) return undefined;
        text += value;
      }
      const end = text.indexOf('\n\n');
      const frame = JSON.parse(text.slice('data: '.length, end));
      text = text.slice(end + 2);
      return frame;
    },
  };
}
