import { isObservable } from 'rxjs';
import { safely } from '../../core/failure/read.js';
import { type Outcome, promiseOf } from '../../core/outcome.js';
import { type Clock, scheduleInBackground } from '../../core/time/clock.js';
import { isThenable } from '../../core/util/values.js';
import { Exchange } from './exchange.js';
import { isTurnedAway, pauseAfter } from './pause.js';

type Partitions = { topic: string; partitions: number[] }[];

/** What we use of Nest's `KafkaContext`, and of kafkajs's consumer. */
export interface KafkaContext {
  getTopic(): string;
  getPartition(): number;
  getHeartbeat(): () => unknown;
  getConsumer(): {
    paused(): Partitions;
    pause(partitions: Partitions): void;
    resume(partitions: Partitions): void;
  };
}

/** kafkajs sends no more than one in each `heartbeatInterval`, however often it is asked. */
const BEAT_EVERY = 1000;
/** A handler that is stuck must lose its partition in the end. This is the default of Kafka's own client. */
const LONGEST_ATTEMPT = 300_000;

/**
 * A Kafka message. kafkajs sends no heartbeat while a handler runs, so a back-off would cost the
 * consumer its session. And it delivers a failed event again at once, so an open circuit would use up
 * its retries and crash it.
 */
export class KafkaMessage extends Exchange {
  /** A heartbeat has failed: the group is rebalancing and waits for us, or has dropped us. */
  protected spent = false;
  /** The calls that are handling it, which are several behind a call to `super`. */
  private calls = 0;
  private beatsOfAttempt = 0;
  private cancelBeat: (() => void) | undefined = undefined;

  constructor(
    private readonly context: KafkaContext,
    private readonly isEvent: boolean,
    private readonly clock: Clock,
  ) {
    super();
  }

  override conclude(result: unknown): unknown {
    const willEnd = isThenable(result) || isObservable(result);
    if (willEnd && this.calls++ === 0) this.scheduleBeat();
    return super.conclude(result);
  }

  protected ended(outcome: Outcome): void {
    if (--this.calls > 0) return;
    this.cancelBeat?.();
    // The error goes on to kafkajs all the same, since it would commit the offset otherwise.
    if (this.isEvent && !outcome.ok && isTurnedAway(outcome.error)) {
      safely(() => this.pause(pauseAfter(outcome.error)));
    }
  }

  private scheduleBeat(): void {
    this.cancelBeat = scheduleInBackground(this.clock, () => this.beat(), BEAT_EVERY);
  }

  private beat(): void {
    const isAtWork = this.running.values().some(({ aborted }) => !aborted);
    this.beatsOfAttempt = isAtWork ? this.beatsOfAttempt + 1 : 0;
    if (this.beatsOfAttempt * BEAT_EVERY > LONGEST_ATTEMPT) return;
    promiseOf(() => this.context.getHeartbeat()(), undefined).then(
      () => this.calls > 0 && this.scheduleBeat(),
      () => (this.spent = true),
    );
  }

  private pause(ms: number): void {
    const { context } = this;
    const [consumer, topic, partition] = [
      context.getConsumer(),
      context.getTopic(),
      context.getPartition(),
    ];
    // One that the application has paused is for the application to resume.
    if (consumer.paused().some((it) => it.topic === topic && it.partitions.includes(partition)))
      return;
    const partitions = [{ topic, partitions: [partition] }];
    consumer.pause(partitions);
    // It throws if the consumer has stopped meanwhile.
    scheduleInBackground(this.clock, () => safely(() => consumer.resume(partitions)), ms);
  }
}
