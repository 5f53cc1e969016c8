import { Injectable, Logger, type OnApplicationBootstrap } from '@nestjs/common';
import { PipelineProvider, stepKey } from 'nestjs-resilience-pipelines';
import { Jobs } from '../database/jobs.js';
import { PaymentsClient } from '../payments/payments.client.js';
import { Attempts, sagaOf, type Attempt } from './attempts.js';

/**
 * Finishes the checkouts that a crash or an outage has cut short, on every replica from its start.
 * An attempt that is `placed` is captured. One that is `open` is marked `failed`, and one that is
 * `failed` is voided, after which its cart can be bought again. `test/sample/crash.spec.ts` kills
 * the shop around each step.
 */
@Injectable()
export class Recovery implements OnApplicationBootstrap {
  private readonly logger = new Logger(Recovery.name);

  constructor(
    private readonly jobs: Jobs,
    private readonly pipelines: PipelineProvider,
    private readonly payments: PaymentsClient,
    private readonly attempts: Attempts,
  ) {}

  onApplicationBootstrap(): void {
    this.jobs.repeat(Recovery.name, () => this.finishOne());
  }

  private async finishOne(): Promise<boolean> {
    const attempt = await this.attempts.claimAbandoned();
    if (!attempt) return false;
    try {
      await this.captureOrVoid(attempt);
    } catch (error) {
      // It comes up again when the new lease ends. A real shop would also page somebody.
      this.logger.error(`Attempt ${attempt.id} may still hold money: ${String(error)}`);
      return false;
    }
    await this.attempts.settle(attempt);
    this.logger.log(`Settled the ${attempt.state} attempt ${attempt.id}`);
    return true;
  }

  /** Makes the call that the saga's `confirm` or `undo` would have made, with the same keys. */
  private captureOrVoid(attempt: Attempt): Promise<unknown> {
    const placed = attempt.state === 'placed';
    const hold = stepKey(sagaOf(attempt), 'authorize');
    const idempotencyKey = stepKey(sagaOf(attempt), 'authorize', placed ? 'confirm' : 'undo');
    return this.pipelines
      .get('settlement')
      .execute(
        (context) =>
          placed ? this.payments.capture(hold, context) : this.payments.void(hold, context),
        { idempotencyKey, operationKey: 'checkout.recover' },
      );
  }
}
