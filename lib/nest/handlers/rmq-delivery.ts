import { isRefusal } from '../../core/failure/causes.js';
import type { Clock } from '../../core/time/clock.js';
import { Exchange } from './exchange.js';
import { pauseAfter } from './pause.js';
import type { RmqChannel, RmqMessage } from './rmq-channel.js';

/** Time for the application's own filter or interceptor to settle a request first. */
const REQUEST_GRACE = 100;

/**
 * A RabbitMQ message. With manual acks, one whose handler was skipped would stay unacknowledged, and
 * the broker sends no more once `prefetchCount` are. So it is settled here, unless the application
 * does that first. It is held for the pause, because the broker redelivers at once.
 */
export class RmqDelivery extends Exchange {
  private waiting = false;

  constructor(
    private readonly channel: RmqChannel,
    private readonly message: RmqMessage,
    private readonly isRequest: boolean,
    private readonly clock: Clock,
  ) {
    super();
    channel.receive(message);
  }

  protected get spent(): boolean {
    return this.channel.isSettled(this.message);
  }

  protected ended(): void {
    const error = this.lastFailure?.error;
    const skipped = !this.ran || isRefusal(error);
    if (!skipped || this.spent || this.waiting || !this.channel.acksByHand) return;
    this.settleAfter(this.isRequest ? REQUEST_GRACE : pauseAfter(error));
  }

  private settleAfter(ms: number): void {
    this.waiting = true;
    // An attempt that timed out before the refusal may still be at work, and acknowledge it.
    const settle = (): void => (this.running.size > 0 ? this.settleAfter(ms) : this.settle());
    this.channel.schedule(this.clock, settle, ms);
  }

  private settle(): void {
    const { amqp } = this.channel;
    // The channel drops this if the application has settled the message in the meantime.
    try {
      // A request must not run after its sender was told that it failed.
      if (this.isRequest) amqp.ack(this.message);
      else amqp.nack(this.message, false, true);
    } catch {
      // The channel is closing, which gives the message back to the broker.
    }
  }
}
