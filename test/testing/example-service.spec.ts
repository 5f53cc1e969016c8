import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Resilient } from 'nestjs-resilience-pipelines';
import {
  FakeClock,
  RecordedEvents,
  ResilienceTestingModule,
} from 'nestjs-resilience-pipelines/testing';

@Injectable()
class PaymentsService {
  attempts = 0;

  @Resilient('payments')
  async charge() {
    if (++this.attempts < 3) throw new Error('gateway down');
    return 'paid';
  }
}

const pipelines = { payments: { retry: { maxRetryAttempts: 2, delay: '1m' } } } as const;

it('retries a charge, with no waiting', async () => {
  const app = await Test.createTestingModule({
    imports: [ResilienceTestingModule.forRoot({ pipelines })],
    providers: [PaymentsService],
  }).compile();

  expect(await app.get(PaymentsService).charge()).toBe('paid');
  expect(app.get(RecordedEvents).named('OnRetry', 'payments')).toHaveLength(2);
});

it('waits a minute between attempts', async () => {
  const clock = new FakeClock();
  const app = await Test.createTestingModule({
    imports: [ResilienceTestingModule.forRoot({ pipelines, clock })],
    providers: [PaymentsService],
  }).compile();
  const payments = app.get(PaymentsService);

  const charge = payments.charge();
  await clock.advance('59s');
  expect(payments.attempts).toBe(1);
  await clock.advance('61s');
  expect(await charge).toBe('paid');
});

it('fails at once when pipelines are bypassed', async () => {
  const app = await Test.createTestingModule({
    imports: [ResilienceTestingModule.forRoot({ pipelines, bypass: true })],
    providers: [PaymentsService],
  }).compile();

  await expect(app.get(PaymentsService).charge()).rejects.toThrow('gateway down');
});
