import type { Context } from '../../core/context.js';
import { configError } from '../../core/errors.js';
import { FailureTest } from '../../core/failure/failure.js';
import { read } from '../../core/failure/read.js';
import type { Host } from '../../core/host.js';
import { failure, type Outcome, success, unwrap } from '../../core/outcome.js';
import { retain } from '../../core/results/release.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { show } from '../../core/util/show.js';
import { isObject } from '../../core/util/values.js';
import { fallbackSchema, type FallbackSettings } from './fallback.options.js';

class Fallback implements StrategyInstance {
  private readonly failures: FailureTest;

  constructor(
    private readonly settings: FallbackSettings,
    private readonly host: Host,
  ) {
    this.failures = new FailureTest(settings, 'replace');
    retain(settings.value);
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    return next(context).then(
      (result) => (this.failures.passes(result) ? result : this.replace(success(result), context)),
      (error: unknown) => this.replace(failure(error), context),
    );
  }

  private async replace(outcome: Outcome, context: Context): Promise<unknown> {
    let kept = false;
    try {
      context.throwIfAborted();
      const handled = await this.failures.handles(outcome, context);
      context.throwIfAborted();
      kept = !handled || !this.mayReplace(outcome, context);
      if (kept) return unwrap(outcome);

      this.host.emit('OnFallback', 'Warning', context, { outcome });
      void this.host.notify(this.settings.onFallback, { context, outcome });
      const substitute = await this.substitute(outcome, context);
      kept = isPartOf(outcome, substitute);
      return substitute;
    } finally {
      if (!kept) context.discard(outcome);
    }
  }

  private mayReplace(outcome: Outcome, { call }: Context): boolean {
    const { method } = this.settings;
    if (call.options.limits?.mayReplace(outcome, method !== undefined) === false) return false;
    // Methods that fall back to each other end after one round.
    return call.mayReplace() && !(method !== undefined && call.method?.standsInFor(method));
  }

  private substitute(outcome: Outcome, context: Context): unknown {
    const { value, fallbackAction, method } = this.settings;
    if (fallbackAction) return fallbackAction({ context, outcome });
    if (method === undefined) return value;

    const caller = context.call.method;
    const target: unknown = caller && Reflect.get(caller.instance, method);
    if (caller && typeof target === 'function') {
      return caller.fallBackTo(method, context, (args) =>
        Reflect.apply(target, caller.instance, args),
      );
    }
    const error = configError(
      `${this.host.pipeline ?? 'pipeline'}.fallback.method`,
      `there is no method ${show(method)} to call; outside a decorator, use fallbackAction`,
    );
    throw Object.assign(error, { cause: outcome.ok ? undefined : outcome.error });
  }
}

/** Whether the fallback answered with the failed result itself, or with the response in its error. */
function isPartOf(outcome: Outcome, substitute: unknown): boolean {
  if (outcome.ok) return outcome.result === substitute;
  return isObject(substitute) && read(outcome.error, 'response') === substitute;
}

export const fallback = strategyType({
  kind: 'fallback',
  name: 'Fallback',
  schema: fallbackSchema,
  traitsFor: ({ method }) => ({ callsMethod: method }),
  create: (settings, host) => new Fallback(settings, host),
});
