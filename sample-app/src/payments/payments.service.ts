import { Injectable } from '@nestjs/common';
import {
  CallContext,
  CircuitBreaker,
  Resilient,
  Retry,
  Signal,
  Timeout,
  type ResilienceContext,
} from 'nestjs-resilience-pipelines';
import { PaymentsClient, type Payment } from './payments.client.js';

@Injectable()
export class PaymentsService {
  constructor(private readonly client: PaymentsClient) {}

  /**
   * An attempt that seems to fail may still have taken the money. All attempts of one call share
   * an idempotency key, so the payment service charges once however often we ask.
   */
  @Resilient('payments')
  async charge(cents: number, @CallContext() context?: ResilienceContext): Promise<Payment> {
    // The parameter is optional for callers; the decorator always fills it.
    const { idempotencyKey, signal } = context!;
    return this.client.charge(cents, idempotencyKey, signal);
  }

  /** Parts of a named pipeline: the retry and the very breaker of charge(), but a shorter timeout. */
  @Retry('payments')
  @CircuitBreaker('payments')
  @Timeout('500ms')
  async payment(id: string, @Signal() signal?: AbortSignal): Promise<Payment> {
    return this.client.payment(id, signal);
  }
}
