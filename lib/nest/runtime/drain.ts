import type { Lifetime } from '../../core/lifetime.js';
import type { Services } from '../../core/services.js';
import type { Clock } from '../../core/time/clock.js';
import { clearTimeout, nextTurn, setTimeout } from '../../core/time/real-timers.js';

/** How long the calls that a drain has cut short get to end, with their fallbacks. */
const LAST_WORDS = 750;

/** A test's clock does not move while its application closes. */
const realTime: Pick<Clock, 'schedule'> = {
  schedule(callback, ms) {
    const timer = setTimeout(callback, ms);
    return () => clearTimeout(timer);
  },
};

export interface DrainTerms {
  grace(): number;
  /** Asks the transports to deliver no more. */
  stopIntake(grace: number): Promise<unknown>[];
  /** Told of the calls that were still running when the grace was over. */
  onOverdue(calls: number): void;
}

/** Lets an application's calls end before its destroy hooks take away what they need. */
export class Drain {
  private shutdown: Promise<void> | undefined = undefined;
  private current: Promise<void> | undefined = undefined;
  private readonly lifetime: Lifetime;
  private readonly clock: Clock;

  constructor(
    { lifetime, clock }: Services,
    private readonly terms: DrainTerms,
  ) {
    this.lifetime = lifetime;
    this.clock = clock;
  }

  /** Joins a drain that is under way. */
  run(): Promise<void> {
    return (this.current ??= this.drain(false).finally(() => (this.current = undefined)));
  }

  /**
   * To be called from a destroy hook that Nest calls before it has awaited anything of that module's.
   * Nest's loop over the modules then goes on in the async context that is entered here, and so do
   * the application's hooks.
   */
  beforeDestroyHooks(): Promise<void> {
    this.lifetime.spareCallers();
    const first = this.current ?? Promise.resolve();
    return (this.shutdown ??= first.then(() => (this.current = this.drain(true))));
  }

  /** Ends every wait for good, also those of the calls that have started since the drain. */
  async close(): Promise<void> {
    this.lifetime.close();
    await this.settle(() => this.lifetime.held.size === 0);
  }

  private async drain(isFinal: boolean): Promise<void> {
    const { lifetime, terms } = this;
    const grace = terms.grace();
    const isIdle = (): boolean => lifetime.running === 0 && lifetime.held.size === 0;
    lifetime.beginDrain(grace);
    if (grace > 0) {
      for (const stopping of terms.stopIntake(grace)) void lifetime.hold(() => stopping);
      if (!isIdle()) await this.until(isIdle, this.clock, grace);
      if (lifetime.running > 0) terms.onOverdue(lifetime.running);
    }
    lifetime.endDrain(isFinal);
    // Without a grace, as in tests, work that never ends must not delay every shutdown.
    await this.settle(grace > 0 ? isIdle : () => lifetime.held.size === 0);
  }

  private async settle(isDone: () => boolean): Promise<void> {
    const { running, held } = this.lifetime;
    if (running + held.size > 0) await this.until(isDone, realTime, LAST_WORDS);
    held.clear();
  }

  /** Looks a turn later each time, since the end of one call is often the start of the next. */
  private until(isDone: () => boolean, clock: typeof realTime, ms: number): Promise<void> {
    const { lifetime } = this;
    return new Promise((resolve) => {
      const look = (): void =>
        void nextTurn().then(() => lifetime.onIdle === look && isDone() && end());
      const end = (): void => {
        cancel();
        lifetime.onIdle = undefined;
        resolve();
      };
      const cancel = clock.schedule(end, ms);
      lifetime.onIdle = look;
      look();
    });
  }
}
