import { Injectable } from '@nestjs/common';
import { CircuitBreaker, Retry, Signal, Timeout } from 'nestjs-resilience-pipelines';
import { PaymentsClient, type Payment } from './payments.client.js';

@Injectable()
export class PaymentsService {
  constructor(private readonly client: PaymentsClient) {}

  /** Parts of a named pipeline: the retry and the very breaker of checkout, but a shorter timeout. */
  @Retry('payments')
  @CircuitBreaker('payments')
  @Timeout('500ms')
  async payment(id: string, @Signal() signal?: AbortSignal): Promise<Payment> {
    return this.client.payment(id, signal);
  }
}
