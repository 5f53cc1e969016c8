import { setTimeout as sleep } from 'node:timers/promises';
import { PipelineProvider, ResilienceControl, ResilienceEvents } from 'nestjs-resilience-pipelines';
import { RedisStore } from 'nestjs-resilience-pipelines/redis';
import { compile } from './nest.js';
import type { RedisServer } from './redis.js';
import { until } from './until.js';

/** How soon the store must be back once Redis is. */
export const RECOVERY = 5000;

const pipelines = {
  api: { rateLimiter: { permitLimit: 1e6, window: '1h', algorithm: 'fixed-window', shared: true } },
  switched: { circuitBreaker: true },
};

/** Gives a way to start an application whose calls pass only when Redis has admitted them. */
export function useStoreUsers() {
  let test = { running: true };
  afterEach(() => {
    test.running = false;
    test = { running: true };
  });

  return async (client, options = {}) => {
    const store = new RedisStore(client, { timeout: '1s', onFailure: 'deny', ...options });
    const app = await compile({ pipelines, store });
    const events: string[] = [];
    app.get(ResilienceEvents).events$.subscribe(({ name }) => {
      if (name.startsWith('OnStore')) events.push(name);
    });
    await app.init();
    const pipeline = (name) => app.get(PipelineProvider).get(name);
    const call = async () => (await pipeline('api').executeOutcome(() => {})).ok;
    return {
      events,
      call,
      isolate: () => app.get(ResilienceControl).isolate('switched'),
      isolated: () => pipeline('switched').circuitState === 'isolated',
      /** Makes calls until the test ends. */
      async traffic() {
        for (const own = test; own.running; await sleep(10)) await call();
      },
      /** Waits until calls pass, and are counted by this server. */
      async uses({ admin }: RedisServer) {
        const key = 'resilience:v1:{api:rateLimiter}:fixed-window';
        const spent = async () => JSON.stringify(await admin.hgetall(key));
        await until(async () => {
          const before = await spent();
          return (await call()) && (await spent()) !== before;
        }, RECOVERY);
      },
    };
  };
}

/** Waits until the server's INFO has this line. */
export const reports = ({ admin }: RedisServer, line: string) =>
  until(async () => (await admin.info()).includes(line), 25_000);
