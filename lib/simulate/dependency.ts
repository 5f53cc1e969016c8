import type { Context } from '../core/context.js';
import type { Clock } from '../core/time/clock.js';
import { type Conditions, latenciesOf, type ScenarioSettings } from './scenario.js';

/** What the dependency answers with, which tells its answers from a fallback's. */
export const ANSWER = Object.freeze({ simulated: true });

/** A status, in the form that HTTP clients throw it. */
export class StatusError extends Error {
  constructor(
    readonly status: number,
    readonly headers: Readonly<Record<string, string>> = {},
  ) {
    super(`The simulated dependency answered with status ${status}`);
  }
}

/** An error takes no worker, and so many milliseconds to come back. */
const QUICK = 2;

/** Workers behind a first-in, first-out queue. It serves a request even after its caller has left. */
export class Dependency {
  attempts = 0;
  private busy = 0;
  /** Requests are numbered as they join the queue, and served in that order. */
  private joined = 0;
  private started = 0;
  /** How to answer each request whose caller still waits. An abandoned one takes no memory. */
  private readonly callers = new Map<number, () => void>();
  private readonly latencies: ReturnType<typeof latenciesOf>;
  private readonly quota = { second: -1, used: 0 };
  private readonly unavailable = new StatusError(503);
  private readonly overQuota = new StatusError(429, { 'retry-after': '1' });

  constructor(
    private readonly scenario: ScenarioSettings,
    private conditions: Conditions,
    private readonly clock: Clock,
    private readonly random: () => number,
  ) {
    this.latencies = latenciesOf(scenario);
  }

  get backlog(): number {
    return this.busy + this.queued;
  }

  private get queued(): number {
    return this.joined - this.started;
  }

  change(conditions: Conditions): void {
    this.conditions = conditions;
    this.startQueued();
  }

  /** Rejects on an abort, as `fetch` does when it is given the attempt's signal. */
  readonly call = ({ cancellation }: Context): Promise<unknown> => {
    this.attempts++;
    return new Promise((resolve, reject) => {
      const error = this.refusal();
      const number = error ? -1 : this.joined++;
      const onAbort = {
        abort: (reason: unknown): void => {
          this.callers.delete(number);
          reject(reason);
        },
      };
      const answer = (): void => {
        cancellation?.unsubscribe(onAbort);
        if (error) reject(error);
        else resolve(ANSWER);
      };
      if (error) this.clock.schedule(answer, QUICK);
      else this.callers.set(number, answer);
      cancellation?.subscribe(onAbort);
      this.startQueued();
    });
  };

  private refusal(): StatusError | undefined {
    const { conditions, quota } = this;
    const second = Math.floor(this.clock.now() / 1000);
    if (second !== quota.second) Object.assign(quota, { second, used: 0 });
    if (++quota.used > conditions.quota) return this.overQuota;
    const isFull = this.busy >= conditions.workers && this.queued >= this.scenario.queueLimit;
    return isFull || this.random() < conditions.failureRate ? this.unavailable : undefined;
  }

  private startQueued(): void {
    while (this.busy < this.conditions.workers && this.queued > 0) {
      const number = this.started++;
      this.busy++;
      this.clock.schedule(() => this.finish(number), this.drawLatency());
    }
  }

  private finish(number: number): void {
    this.busy--;
    this.startQueued();
    this.callers.get(number)?.();
    this.callers.delete(number);
  }

  /** Log-normal, by the Box–Muller transform, and scaled to keep its mean. */
  private drawLatency(): number {
    const { random, latencies } = this;
    const { spread } = this.scenario;
    let share = random();
    const mean =
      (latencies.find(({ weight }) => (share -= weight) < 0) ?? latencies[0])?.value ?? 0;
    const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
    return mean * this.conditions.slowdown * Math.exp(spread * normal - spread ** 2 / 2);
  }
}
