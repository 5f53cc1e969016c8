import { MemoryStore } from 'nestjs-resilience-pipelines';
import { RedisStore } from 'nestjs-resilience-pipelines/redis';
import { start } from './nest.js';
import { describeWithRedis, type RedisServer, useRedis } from './redis.js';

/** A store whose deadline a busy test machine does not miss. */
export const redisStore = (redis: RedisServer, options = {}, client = {}) =>
  new RedisStore(redis.client({ lazyConnect: true, ...client }), { timeout: '5s', ...options });

interface Stores {
  kind: 'memory' | 'redis';
  /** Starts one more application on the test's store. It is closed after the test. */
  replica: typeof start;
  redis?: RedisServer;
}

/** Runs the same tests on each store. Every test begins with an empty one. */
export function eachStore(title: string, body: (stores: Stores) => void) {
  const on = (store) => (options, providers?, imports?) =>
    start({ store: store(), ...options }, providers, imports);

  describe(`${title}, with a MemoryStore`, () => {
    let store;
    beforeEach(() => void (store = new MemoryStore()));
    body({ kind: 'memory', replica: on(() => store) });
  });

  describeWithRedis(`${title}, with a RedisStore`, () => {
    const redis = useRedis();
    body({ kind: 'redis', redis, replica: on(() => redisStore(redis)) });
  });
}
