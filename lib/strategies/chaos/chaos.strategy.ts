import type { Host } from '../../core/host.js';
import type { Next, StrategyExecutor } from '../../core/strategy.js';
import type { StrategyContext } from '../../core/strategy-context.js';
import { valueOf } from '../../core/util/values.js';
import type { ChaosSettings } from './chaos.schema.js';
import { type Injection, injectionsOf } from './injections.js';

export class Chaos implements StrategyExecutor {
  private readonly injections: readonly Injection[];

  constructor(
    private readonly settings: ChaosSettings,
    private readonly host: Host,
  ) {
    this.injections = injectionsOf(settings, host);
  }

  execute(next: Next, context: StrategyContext): Promise<unknown> {
    return this.host.services.chaos.open ? this.disturb(next, context) : next(context);
  }

  private async disturb(next: Next, context: StrategyContext): Promise<unknown> {
    const { settings, host } = this;
    const gate = host.services.chaos;
    const { manager } = gate;
    if (manager && !(await manager.isEnabled(context))) return next(context);

    const managedRate = await manager?.injectionRate?.(context);
    const args = { context, random: settings.randomizer ?? gate.random ?? host.random };
    for (const injection of this.injections) {
      const { enabled = settings.enabled, injectionRate = settings.injectionRate } =
        injection.trigger;
      if (!(await valueOf(enabled, args))) continue;
      const wanted = managedRate ?? (await valueOf(injectionRate, args));
      const rate = Math.min(wanted, gate.ceilingOf?.(host.pipeline, injection.kind) ?? 1);
      context.throwIfAborted();
      if (!gate.open || !(args.random() < rate)) continue;
      const outcome = await injection.inject(args, next);
      if (outcome) return context.inject(outcome);
    }
    return next(context);
  }
}
