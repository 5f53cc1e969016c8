import { type Clock, scheduleInBackground } from '../../core/time/clock.js';
import { isObject } from '../../core/util/values.js';

export interface RmqMessage {
  readonly fields: { readonly deliveryTag: number };
  readonly properties: { readonly replyTo?: string };
}

type Settle = (message: RmqMessage, ...options: boolean[]) => unknown;

/** What we use of amqplib's channel. */
interface AmqpChannel {
  ack: Settle;
  nack: Settle;
  reject: Settle;
  ackAll(): unknown;
  nackAll(requeue?: boolean): unknown;
  once(event: 'close', listener: () => void): unknown;
}

const METHODS = ['ack', 'nack', 'reject', 'ackAll', 'nackAll', 'once'];

function isChannel(value: unknown): value is AmqpChannel {
  return isObject(value) && METHODS.every((name) => typeof value[name] === 'function');
}

const channels = new WeakMap<AmqpChannel, RmqChannel>();

/**
 * Knows which of a channel's messages have been settled: acknowledged or rejected. RabbitMQ closes a
 * channel on which one is settled twice. The handler, a fallback, a filter and we may each try, so
 * the channel's methods are wrapped to let only the first through.
 */
export class RmqChannel {
  /** Known from the server's options or, where Nest does not show those, from a first ack. */
  acksByHand = false;
  /** Present if the server has Nest's `nackOnInternalError`. */
  rejectsFailures: { readonly clock: Clock } | undefined = undefined;
  private closed = false;
  private readonly settled = new WeakSet<RmqMessage>();
  /** Every delivery tag up to this one has been settled in bulk. */
  private settledUpTo = 0;
  private latestTag = 0;
  private readonly timers = new Set<() => void>();

  private constructor(readonly amqp: AmqpChannel) {
    for (const name of ['ack', 'nack', 'reject'] as const) this.watchOne(name);
    for (const name of ['ackAll', 'nackAll'] as const) this.watchAll(name);
    // The broker takes back whatever a closed channel had not settled.
    amqp.once('close', () => {
      this.closed = true;
      for (const cancel of this.timers) cancel();
    });
  }

  /** `undefined` for anything but amqplib's channel, such as a unit test's mock. */
  static of(amqp: unknown): RmqChannel | undefined {
    if (!isChannel(amqp)) return undefined;
    let channel = channels.get(amqp);
    if (!channel) channels.set(amqp, (channel = new RmqChannel(amqp)));
    return channel;
  }

  /** As `of`, but only if its methods have been wrapped already. */
  static known(amqp: unknown): RmqChannel | undefined {
    return channels.get(amqp as AmqpChannel);
  }

  receive({ fields }: RmqMessage): void {
    this.latestTag = Math.max(this.latestTag, fields.deliveryTag);
  }

  isSettled(message: RmqMessage): boolean {
    return this.settled.has(message) || message.fields.deliveryTag <= this.settledUpTo;
  }

  /** Runs `callback` after `ms`, unless the channel closes first. */
  schedule(clock: Clock, callback: () => void, ms: number): void {
    if (this.closed) return;
    const run = (): void => {
      this.timers.delete(cancel);
      callback();
    };
    const cancel = scheduleInBackground(clock, run, ms);
    this.timers.add(cancel);
  }

  private watchOne(name: 'ack' | 'nack' | 'reject'): void {
    const settle = this.amqp[name].bind(this.amqp);
    this.amqp[name] = (message, ...options) => {
      if (this.isSettled(message)) return;
      const result = settle(message, ...options);
      this.acksByHand = true;
      this.settled.add(message);
      // The first option of `ack` and `nack` is `allUpTo`.
      if (name !== 'reject' && options[0]) this.settledUpTo = message.fields.deliveryTag;
      return result;
    };
  }

  private watchAll(name: 'ackAll' | 'nackAll'): void {
    const settle = this.amqp[name].bind(this.amqp);
    this.amqp[name] = (requeue?: boolean) => {
      this.settledUpTo = Math.max(this.settledUpTo, this.latestTag);
      return settle(requeue);
    };
  }
}
