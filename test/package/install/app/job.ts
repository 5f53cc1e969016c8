import assert from 'node:assert/strict';
import { NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  FakeClock,
  RecordedEvents,
  ResilienceTestingModule,
} from 'nestjs-resilience-pipelines/testing';
import { AppModule, Flaky, Payments } from './app.js';

async function serve(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  try {
    await app.listen(0, '127.0.0.1');
    const url = await app.getUrl();
    const get = async (route: string) => {
      const response = await fetch(`${url}/${route}`, { headers: { connection: 'close' } });
      const body = (await response.json()) as { calls?: number; code?: string };
      const summary = `${route}: ${response.status} ${body.calls ?? body.code}`;
      return { summary, retryAfter: Number(response.headers.get('retry-after')) };
    };

    for (const route of ['named', 'inline', 'stream', 'scoped', 'factory', 'file', 'handler']) {
      assert.equal((await get(route)).summary, `${route}: 200 3`);
    }

    assert.equal((await get('hang')).summary, 'hang: 504 TIMEOUT');
    assert.equal(app.get(Payments).signal?.aborted, true);

    assert.equal((await get('slow')).summary, 'slow: 504 TIMEOUT');
    const refused = await get('slow');
    assert.equal(refused.summary, 'slow: 503 CIRCUIT_OPEN');
    assert.ok(refused.retryAfter > 3000 && refused.retryAfter <= 3600);
  } finally {
    await app.close();
  }
}

async function overrideInTests(): Promise<void> {
  const testing = await Test.createTestingModule({
    imports: [AppModule, ResilienceTestingModule.forRoot({ bypass: true })],
  }).compile();

  await assert.rejects(testing.get(Payments).named(), /Connection reset/);
  await testing.close();
}

async function advanceFakeClock(): Promise<void> {
  const clock = new FakeClock();
  const pipelines = { payments: { retry: { delay: '1h' } } } as const;
  const testing = await Test.createTestingModule({
    imports: [ResilienceTestingModule.forRoot({ pipelines, clock })],
    providers: [Flaky, Payments],
  }).compile();

  const result = testing.get(Payments).named();
  await clock.advance('2h');

  assert.equal((await result).calls, 3);
  assert.equal(testing.get(RecordedEvents).named('OnRetry', 'payments').length, 2);
  await testing.close();
}

/** What a user does with the package. Each step throws if it sees anything unexpected. */
export const steps = [serve, overrideInTests, advanceFakeClock];
