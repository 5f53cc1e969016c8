import { Redis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { load } from '../support/load.js';
import { serve } from '../support/processes.js';

const work = async () => 1;

await serve(({ port, permitLimit }) => {
  const storeClient = new Redis(port, '127.0.0.1');
  const limiter = new RateLimiterRedis({ storeClient, points: permitLimit, duration: 1 });
  return { load: (terms) => load(() => limiter.consume('p0').then(work), terms) };
});
