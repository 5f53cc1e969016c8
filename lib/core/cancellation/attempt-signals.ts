import type { AttemptContext, Context } from '../context.js';
import type { AbortListener } from './cancellation.js';

/**
 * The signals of one call's attempts. An attempt that has failed may leave requests running, as
 * `Promise.all` does, so its signal is aborted when a strategy discards it. Signals are made on
 * first use, and a healthy call that reads none never has this object.
 */
export class AttemptSignals {
  private readonly live = new Map<AbortController | AbortListener, AttemptContext>();
  /** The last attempt that was discarded under each context, for work that reads its signal late. */
  private discarded: WeakMap<Context, number> | undefined = undefined;

  create(attempt: AttemptContext): AbortSignal {
    const controller = attempt.cancellation?.newController() ?? new AbortController();
    if (this.wasDiscarded(attempt)) abort(attempt, controller);
    else this.live.set(controller, attempt);
    return controller.signal;
  }

  /** Has the listener aborted when the attempt is discarded, as its signal would be. */
  follow(attempt: AttemptContext, listener: AbortListener): void {
    if (this.wasDiscarded(attempt)) abort(attempt, listener);
    else this.live.set(listener, attempt);
  }

  /** Aborts the attempts that have been started under `context` so far. */
  abortUnder(context: Context, reason?: unknown): void {
    (this.discarded ??= new WeakMap()).set(context, context.call.attemptsStarted);
    for (const [controller, attempt] of this.live) {
      if (!this.wasDiscarded(attempt)) continue;
      this.live.delete(controller);
      abort(attempt, controller, reason);
    }
  }

  private wasDiscarded(attempt: AttemptContext): boolean {
    const { discarded } = this;
    for (let context = attempt.parent; discarded && context; context = context.parent) {
      if (attempt.serial <= (discarded.get(context) ?? 0)) return true;
    }
    return false;
  }
}

function abort(
  { cancellation }: AttemptContext,
  controller: AbortController | AbortListener,
  reason?: unknown,
): void {
  if (controller instanceof AbortController) {
    cancellation?.dropController(controller);
    if (controller.signal.aborted) return;
  }
  controller.abort(
    reason ?? Object.assign(new Error('The attempt was discarded'), { name: 'AbortError' }),
  );
}
