import { wrappedErrors } from '../../core/failure/causes.js';
import type { Outcome } from '../../core/outcome.js';
import type { Clock } from '../../core/time/clock.js';
import { mappable } from '../errors/mappable.js';
import { toTransportException } from '../errors/transport-exceptions.js';
import { Exchange } from './exchange.js';
import { isTurnedAway, pauseAfter } from './pause.js';
import type { RmqChannel, RmqMessage } from './rmq-channel.js';

/** Time for the application's own filter or interceptor to settle a message first. */
const FILTERS_FIRST = 100;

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

  /**
   * Under `nackOnInternalError`, Nest rejects a message whose handler has failed, but not once the
   * error has been mapped to an `RpcException`. This does so in its place.
   */
  failedWithMapped(error: unknown): void {
    if (this.waiting || this.spent) return;
    if (isTurnedAway(error)) return this.giveBack(error);
    const reject = (): void => this.tryTo(() => this.channel.amqp.nack(this.message, false, false));
    this.channel.schedule(this.clock, reject, FILTERS_FIRST);
  }

  protected async ended(outcome: Outcome): Promise<void> {
    const error = this.lastFailure?.error;
    const skipped = !this.ran || isTurnedAway(error);
    if (!skipped || this.spent || !this.channel.acksByHand) return;
    if (!this.waiting) this.giveBack(error);
    if (outcome.ok || !this.channel.rejectsFailures) return;
    // Nest would discard the message for any other error, and a hybrid application maps none.
    const ours = [...wrappedErrors(outcome.error)].map(mappable).find(Boolean);
    if (ours) throw await toTransportException('rpc', ours);
  }

  private giveBack(error: unknown): void {
    this.settleAfter(this.isRequest ? FILTERS_FIRST : pauseAfter(error));
  }

  private settleAfter(ms: number): void {
    this.waiting = true;
    // An attempt that timed out before the refusal may still be at work, and acknowledge it.
    const settle = (): void => (this.running.size > 0 ? this.settleAfter(ms) : this.settle());
    this.channel.schedule(this.clock, settle, ms);
  }

  private settle(): void {
    const { amqp } = this.channel;
    // A request must not run after its sender was told that it failed.
    this.tryTo(() =>
      this.isRequest ? amqp.ack(this.message) : amqp.nack(this.message, false, true),
    );
  }

  /** The channel drops this if the application has settled the message in the meantime. */
  private tryTo(settle: () => unknown): void {
    try {
      settle();
    } catch {
      // The channel is closing, which gives the message back to the broker.
    }
  }
}
