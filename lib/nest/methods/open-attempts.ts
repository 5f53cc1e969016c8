import { AsyncLocalStorage } from 'node:async_hooks';
import type { Call, MethodCall } from '../../core/call.js';
import { isAbortSignal } from '../../core/cancellation/caller-signal.js';
import type { Context } from '../../core/context.js';

/**
 * The attempts under way in one of our wrappers, so that a wrapper further in can find the attempt that
 * calls it: through `super`, or through somebody else's decorator.
 */
export class OpenAttempts {
  private readonly open = new Set<Context>();
  /** The attempt whose synchronous part is running. */
  private current: Context | undefined = undefined;
  private readonly storage: AsyncLocalStorage<Context> | undefined;

  /**
   * @param mustBeFound Follows each attempt through its awaits. On Node 20 that slows every promise in
   * the process, so it is only for where an idempotency key depends on it.
   */
  constructor(mustBeFound: boolean) {
    this.storage = mustBeFound ? new AsyncLocalStorage() : undefined;
  }

  /** Has the call's attempts listed here for as long as each runs. */
  watch(call: Call): void {
    const attempt = call.attempt.bind(call);
    call.attempt = (context) => {
      if (this.storage) return this.storage.run(context, attempt, context);
      const { current } = this;
      this.open.add((this.current = context));
      const work = attempt(context);
      this.current = current;
      const close = (): void => void this.open.delete(context);
      work.then(close, close);
      return work;
    };
  }

  /** The attempt that is making this call. Where several fit it gives none, and does not guess. */
  callerOf({ instance, args, ownArgs }: MethodCall): Context | undefined {
    const current = this.storage?.getStore() ?? this.current;
    if (current?.call.method?.instance === instance) return current;
    const signal = args.find(isAbortSignal);
    const given = ownArgs.slice(0, ownArgs.findLastIndex((arg) => arg !== undefined) + 1);
    const alike: Context[] = [];
    for (const context of this.open) {
      const { method } = context.call;
      if (method?.instance !== instance) continue;
      if (args.includes(context) || (signal && signal === context.signal)) return context;
      const own = method.ownArgs;
      if (given.every((arg, index) => Object.is(arg, own[index]))) alike.push(context);
    }
    return alike.length === 1 ? alike[0] : undefined;
  }
}
