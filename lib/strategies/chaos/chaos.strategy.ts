import type { Context } from '../../core/context.js';
import type { Host } from '../../core/host.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { valueOf } from '../../core/util/values.js';
import { chaosSchema, type ChaosSettings, enabledKinds, reviewChaos } from './chaos.schema.js';
import { type Injection, injectionsOf } from './injections.js';

class Chaos implements StrategyInstance {
  private readonly injections: readonly Injection[];

  constructor(
    private readonly settings: ChaosSettings,
    private readonly host: Host,
  ) {
    this.injections = injectionsOf(settings, host);
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    return this.host.services.chaos.open ? this.disturb(next, context) : next(context);
  }

  private async disturb(next: Next<Context>, context: Context): Promise<unknown> {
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
      const outcome = await injection.inject(args);
      if (outcome) return outcome.ok ? outcome.result : context.call.injectFault(outcome.error);
    }
    return next(context);
  }
}

export const chaos = strategyType({
  kind: 'chaos',
  name: 'Chaos',
  schema: chaosSchema,
  traits: { waits: true },
  traitsFor: (settings) => ({ injects: enabledKinds(settings) }),
  review: reviewChaos,
  create: (settings, host) => new Chaos(settings, host),
});
