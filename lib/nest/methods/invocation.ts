import type { Invocation } from '../../core/call.js';
import { Context } from '../../core/context.js';
import { promiseOf } from '../../core/outcome.js';
import type { BoundMethod } from './bound-method.js';
import { callAs, type Caller, callerOf } from './callers.js';
import { type Method, specsOf } from './method-spec.js';

const instanceIds = new WeakMap<object, number>();
let instanceCount = 0;

/** The context of a failed call, for as long as it takes to enter the wrapper of its fallback method. */
let fallingBack: Caller | undefined;

export class MethodInvocation implements Invocation {
  /** The methods that this call is the fallback of, directly or through others. */
  private failed: readonly (string | symbol)[] | undefined = undefined;

  constructor(
    private readonly method: BoundMethod,
    readonly instance: object,
    readonly args: readonly unknown[],
  ) {
    const caller = fallingBack ?? callerOf(method.spec, instance);
    if (!caller?.context) return;
    const replaced = caller.context.call.invocation as MethodInvocation;
    this.failed = [...(replaced.failed ?? []), replaced.method.spec.key];
    fallingBack = caller.context = undefined;
  }

  get identity(): string | undefined {
    const { instance, method } = this;
    if (!method.owner.singleton) return undefined;
    if (!instanceIds.has(instance)) instanceIds.set(instance, ++instanceCount);
    return `${instanceIds.get(instance)}:${method.name}`;
  }

  get sharedIdentity(): string | undefined {
    const { instance, method } = this;
    const name = method.owner.instanceNames?.of(instance);
    return name && `${name}:${method.name}`;
  }

  get ownArgs(): readonly unknown[] {
    const { signalIndexes, contextIndexes } = this.method.spec;
    return this.args.filter((_, i) => !signalIndexes.includes(i) && !contextIndexes.includes(i));
  }

  standsInFor(method: string): boolean {
    return this.failed?.includes(method) ?? false;
  }

  /** Carries on the chain of fallbacks that the call around this one is part of. */
  inherit(outer: Invocation | undefined): void {
    if (outer instanceof MethodInvocation) this.failed ??= outer.failed;
  }

  fallBackTo(name: string, context: Context): Promise<unknown> | undefined {
    const { instance } = this;
    const target = Reflect.get(instance, name) as Method | undefined;
    if (typeof target !== 'function') return undefined;
    // With the outer caller's context, its calls would take the places, and so the keys, of that caller's next.
    const { contextIndexes } = this.method.spec;
    const args = this.args.map((arg, i) =>
      contextIndexes.includes(i) && arg instanceof Context ? context : arg,
    );
    const call = (): Promise<unknown> => promiseOf(() => target.apply(instance, args), undefined);
    const spec = specsOf(this.method.owner.prototype).find((it) => it.key === name && it.wrapper);
    if (!spec) return call();
    const caller: Caller = { context };
    if (target !== spec.wrapper)
      return callAs(caller, spec, call).finally(() => (caller.context = undefined));
    fallingBack = caller;
    const result = call();
    fallingBack = undefined;
    return result;
  }
}
