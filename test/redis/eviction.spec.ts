import { passed, shop } from '../support/store/limits.js';
import { allBecome, breakerOf, sharedBreaker } from '../support/breakers.js';
import { start } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';

describeWithRedis('a key that Redis has evicted', () => {
  const redis = useRedis();

  it("strands neither a dead replica's slots nor its place in the line", async () => {
    const key = (kind) => `resilience:v1:{shop:bulkhead}:${kind}`;
    const bulkhead = { shared: true, permitLimit: 4 };
    const alive = await shop(start, { bulkhead }, { store: redisStore(redis) });
    const free = await alive.hold();
    // What two dead replicas leave behind when the leases go.
    await redis.admin
      .multi()
      .hset(key('slots'), 'dead.1', 2, 'total', 3)
      .zadd(key('line'), 1, 'waiting.1')
      .del(key('leases'))
      .exec();
    expect(passed(await alive.calls(3))).toBe(0);
    await until(async () => passed(await alive.calls(3)) === 3);
    await free();
  });

  it('leaves a breaker working, if its counts outlive its circuits', async () => {
    const options = sharedBreaker({ consecutiveFailures: 4, breakDuration: '1h' });
    const join = async () => breakerOf(await start({ ...options, store: redisStore(redis) }));
    // What an earlier recovery leaves behind when the hash of circuits goes.
    const counts = JSON.stringify({ epoch: Date.now() - 1000, streak: 0 });
    await redis.admin.set('resilience:v1:{pay:circuitBreaker}:counts', counts);
    const [a, b] = [await join(), await join()];
    await Promise.all([a.fail(2), b.fail(2)]);
    await allBecome('open', a, b);
  });
});
