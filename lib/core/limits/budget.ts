import type { ResilienceContext } from '../context.js';
import type { Host } from '../host.js';
import { duration, flag, numberFrom } from '../schema/fields.js';
import { section, type SettingsOf } from '../schema/section.js';
import { termsOf } from '../store/peers.js';
import type { Retention } from '../strategy.js';
import type { SettingsTraits } from '../strategy-type.js';
import type { Duration } from '../time/duration.js';
import { RollingWindow } from './rolling-window.js';

/**
 * Caps extra attempts as a share of first attempts, so that an outage does not multiply the load.
 */
export interface BudgetOptions<Text extends string = never> {
  /** The extra attempts allowed for each first attempt in the window. @default 0.2 */
  ratio?: number | Text;
  /** The extra attempts allowed per second on top of `ratio`. They let light traffic retry too. @default 10 */
  minPerSecond?: number | Text;
  /** How far back attempts are counted. @default '10s' */
  window?: Duration | Text;
  /** Counts the attempts of all replicas together, in the module's `store`. @default false */
  shared?: boolean;
}

export const budgetSchema = section({
  ratio: numberFrom(0).default(0.2),
  minPerSecond: numberFrom(0).default(10),
  window: duration.default(10_000),
  shared: flag.optional(),
});

export type BudgetSettings = SettingsOf<typeof budgetSchema>;

export function budgetTraits(budget: BudgetSettings | undefined): SettingsTraits {
  return {
    partitioned: budget !== undefined,
    sharedBy: budget?.shared ? 'budget.shared' : undefined,
    sharedTerms: budget?.shared ? termsOf(budget, 'ratio', 'minPerSecond', 'window') : undefined,
  };
}

export class Budget {
  /** Counts all attempts. Retries and hedges are the `marked` ones. */
  private readonly attempts: RollingWindow;

  constructor(
    protected readonly settings: BudgetSettings,
    private readonly host: Host,
    previous: Budget | undefined,
  ) {
    this.attempts = previous?.attempts ?? new RollingWindow(settings.window);
    this.attempts.length = settings.window;
  }

  countCall(): void {
    this.attempts.add(this.host.clock.now(), false);
  }

  /** Takes one extra attempt from the budget, or reports that there is none. */
  trySpend(context: ResilienceContext, attemptNumber: number): boolean {
    const now = this.host.clock.now();
    if (!this.hasRoom(now)) {
      this.host.emit('OnBudgetExhausted', 'Warning', context, { attemptNumber });
      return false;
    }
    this.attempts.add(now, true);
    return true;
  }

  retention(): Retention {
    return this.attempts.expire(this.host.clock.now()).total > 0 ? 'recent' : 'idle';
  }

  /** @param replicas How many replicas, each judging its own attempts, divide the reserve. */
  protected hasRoom(now: number, replicas = 1): boolean {
    const { total, marked: extra } = this.attempts.expire(now);
    return this.allowsAnother(total - extra, extra, replicas);
  }

  protected allowsAnother(first: number, extra: number, replicas = 1): boolean {
    const { ratio, minPerSecond, window } = this.settings;
    const reserve = minPerSecond === 0 ? 0 : (minPerSecond * window) / 1000 / replicas;
    // The margin keeps 0.29 × 100, which is 28.999…, from allowing only 28.
    return extra + 1 <= ratio * first + reserve + 1e-9;
  }
}
