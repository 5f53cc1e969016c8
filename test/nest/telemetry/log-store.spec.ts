import 'reflect-metadata';
import { Logger, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ResilienceEvents, ResilienceModule } from 'nestjs-resilience-pipelines';
import { RedisStore } from 'nestjs-resilience-pipelines/redis';
import { closeAfterTest, ourLogs, start } from '../../support/nest.js';
import { describeWithRedis, useRedis } from '../../support/redis.js';
import { useRedisRelays } from '../../support/redis-relay.js';
import { until } from '../../support/until.js';

describeWithRedis("the store's state in the log", () => {
  const redis = useRedis();
  const relayTo = useRedisRelays();

  it('follows every loss and recovery at once', async () => {
    const relay = await relayTo(redis);
    const app = await start({ store: new RedisStore(redis.client({ port: relay.port })) });
    const events: string[] = [];
    app.get(ResilienceEvents).events$.subscribe(({ name }) => events.push(name));
    for (let change = 1; change <= 9; change++) {
      relay.cut(change % 2 === 1);
      await until(() => events.length === change);
    }
    expect(ourLogs().map(({ message }) => message.split(' ')[0])).toEqual(events);
  });

  it.each([{ bufferLogs: true }, { logger: false as const }])(
    'reaches a logger that is attached after a start with %j',
    async (options) => {
      const relay = await relayTo(redis);
      relay.cut(true);
      const store = new RedisStore(redis.client({ port: relay.port }));
      const telemetry = { severityProvider: () => 'Critical' as const };
      @Module({ imports: [ResilienceModule.forRoot({ store, telemetry })] })
      class App {}
      const errors: string[] = [];
      const mute = () => {};
      // Like Nest's default, the logger at the start has `fatal`. The application's has not.
      Logger.overrideLogger({ log: mute, warn: mute, error: mute, fatal: mute });
      const app = closeAfterTest(await NestFactory.createApplicationContext(App, options));
      app.useLogger({ log: mute, warn: mute, error: (line) => errors.push(line) });
      await until(() => errors.length > 0);
      expect(errors).toEqual([expect.stringMatching(/^OnStoreLost error=/)]);
    },
  );
});
