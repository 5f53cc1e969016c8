import type { Context } from '../context.js';

/** The context that the work is given. */
interface Attempt extends Context {
  /** Its place among the call's attempts, from 1. */
  readonly serial: number;
}

/**
 * The signals of one call's attempts. An attempt that has failed may leave requests running, as
 * `Promise.all` does, so its signal is aborted when a strategy discards it. Signals are made on
 * first use, and a healthy call that reads none never has this object.
 */
export class AttemptSignals {
  private readonly live = new Map<Attempt, AbortController>();
  /** The last attempt that was discarded under each context, for work that reads its signal late. */
  private discarded: WeakMap<Context, number> | undefined = undefined;

  create(attempt: Attempt): AbortSignal {
    const controller = attempt.cancellation?.newController() ?? new AbortController();
    if (this.wasDiscarded(attempt)) abort(attempt, controller);
    else this.live.set(attempt, controller);
    return controller.signal;
  }

  /** Aborts the attempts that have been started under `context` so far. */
  abortUnder(context: Context): void {
    (this.discarded ??= new WeakMap()).set(context, context.call.attemptsStarted);
    for (const [attempt, controller] of this.live) {
      if (!this.wasDiscarded(attempt)) continue;
      this.live.delete(attempt);
      abort(attempt, controller);
    }
  }

  private wasDiscarded(attempt: Attempt): boolean {
    const { discarded } = this;
    for (let context = attempt.parent; discarded && context; context = context.parent) {
      if (attempt.serial <= (discarded.get(context) ?? 0)) return true;
    }
    return false;
  }
}

function abort({ cancellation }: Attempt, controller: AbortController): void {
  cancellation?.dropController(controller);
  if (controller.signal.aborted) return;
  controller.abort(Object.assign(new Error('The attempt was discarded'), { name: 'AbortError' }));
}
