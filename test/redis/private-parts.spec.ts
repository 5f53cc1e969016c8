import { jest } from '@jest/globals';
import { Redis } from 'ioredis';
import { start } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';

describeWithRedis("a Redis client's private parts", () => {
  const redis = useRedis();
  afterEach(() => jest.restoreAllMocks());

  it('are warned of once, and only if one is missing', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    await start({ store: redisStore(redis, { timeout: '5s' }) });
    expect(warn).not.toHaveBeenCalled();

    const { duplicate } = Redis.prototype;
    jest.spyOn(Redis.prototype, 'duplicate').mockImplementation(function ({ Connector, ...rest }) {
      return duplicate.call(this, rest);
    });
    for (let i = 0; i < 2; i++) await start({ store: redisStore(redis, { timeout: '5s' }) });
    expect(warn.mock.calls).toEqual([[expect.stringContaining('Connector'), 'ResilienceWarning']]);
  });
});
