import { AsyncLocalStorage } from 'node:async_hooks';
import type { Invocation } from '../../core/call.js';
import type { Context } from '../../core/context.js';

/** An attempt, or a fallback, that is on its way from one of our wrappers to another. */
export interface Caller {
  /** Cleared when the caller ends, since a timer or socket may keep its async context for long. */
  context: Context | undefined;
}

// Used only where code that is not ours, and that may wait, lies between two of our wrappers:
// somebody else's decorator, or an override that calls `super`.
const storage = new AsyncLocalStorage<ReadonlyMap<object, Caller>>();

/** Runs `fn`, in whose async context the wrapper that `callee` stands for finds this caller. */
export function callAs<T>(caller: Caller, callee: object, fn: () => T): T {
  return storage.run(new Map(storage.getStore()).set(callee, caller), fn);
}

/** The caller that the running code is part of, if that is a call on the same instance. */
export function callerOf(callee: object, instance: object): Caller | undefined {
  const caller = storage.getStore()?.get(callee);
  return caller?.context?.call.invocation?.instance === instance ? caller : undefined;
}

/** The attempts that lead to one inner wrapper. */
export class Callers {
  /** Those that are running, and have yet to reach it. */
  private readonly pending = new Set<Caller>();

  /**
   * @param derivesKey The wrapper is that of an inherited method which reads its idempotency key. What
   * a failed attempt leaves running must then keep its caller, or the retry would do that work again.
   */
  constructor(
    private readonly via: 'decorator' | 'super',
    private readonly derivesKey: boolean,
  ) {}

  readonly around = (run: () => Promise<unknown>, context: Context): Promise<unknown> => {
    const caller: Caller = { context };
    if (this.derivesKey) return callAs(caller, this, run);
    this.pending.add(caller);
    const result = callAs(caller, this, run);
    const forget = (): void => {
      this.pending.delete(caller);
      caller.context = undefined;
    };
    const end = (): void => context.afterWork(forget, { abandoned: false });
    result.then(end, end);
    return result;
  };

  /**
   * The attempt that makes this call, which async context names. A queue of callbacks, such as p-queue,
   * runs one call in the context of another. That shows when the arguments are those of another
   * pending attempt. Unless only that one can then be meant, the call is linked to none.
   */
  take(invocation: Invocation): Context | undefined {
    let caller = callerOf(this, invocation.instance);
    const fits = caller !== undefined && hasArguments(caller, invocation);
    const isPending = caller !== undefined && this.pending.has(caller);
    if (!fits || !isPending) {
      const others = [...this.pending].filter((it) => hasArguments(it, invocation));
      const isClear = others.length === 1 && !fits && !isPending && this.via === 'decorator';
      if (others.length > 0) caller = isClear ? others[0] : undefined;
    }
    if (caller) this.pending.delete(caller);
    return caller?.context;
  }
}

function hasArguments({ context }: Caller, { instance, ownArgs }: Invocation): boolean {
  const outer = context?.call.invocation;
  if (outer?.instance !== instance) return false;
  const given = outer.ownArgs;
  return given.length === ownArgs.length && given.every((it, at) => Object.is(it, ownArgs[at]));
}
