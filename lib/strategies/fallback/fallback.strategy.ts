import { configError } from '../../core/errors.js';
import { FailureTest } from '../../core/failure/failure.js';
import { read } from '../../core/failure/read.js';
import { failure, type Outcome, success, unwrap } from '../../core/outcome.js';
import { retain } from '../../core/results/release.js';
import type { Next, StrategyExecutor, StrategyHost } from '../../core/strategy.js';
import type { StrategyContext } from '../../core/strategy-context.js';
import { show } from '../../core/util/show.js';
import { isObject } from '../../core/util/values.js';
import type { FallbackSettings } from './fallback.options.js';

export class Fallback implements StrategyExecutor {
  private readonly failures: FailureTest;

  constructor(
    private readonly settings: FallbackSettings,
    private readonly host: StrategyHost,
  ) {
    this.failures = new FailureTest(settings, 'replace');
    retain(settings.value);
  }

  execute(next: Next, context: StrategyContext): Promise<unknown> {
    return next(context).then(
      (result) => (this.failures.passes(result) ? result : this.replace(success(result), context)),
      (error: unknown) => this.replace(failure(error), context),
    );
  }

  private replace(outcome: Outcome, context: StrategyContext): Promise<unknown> {
    return this.host.holdShutdown(() => this.replaceIfHandled(outcome, context));
  }

  private async replaceIfHandled(outcome: Outcome, context: StrategyContext): Promise<unknown> {
    let kept = false;
    try {
      context.throwIfAborted();
      const handled = await this.failures.handles(outcome, context);
      context.throwIfAborted();
      kept = !handled || !context.mayReplace(outcome, this.settings.method);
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

  private substitute(outcome: Outcome, context: StrategyContext): unknown {
    const { value, fallbackAction, method } = this.settings;
    if (fallbackAction) return fallbackAction({ context, outcome });
    if (method === undefined) return value;

    const result = context.callMethod(method);
    if (result) return result;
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
