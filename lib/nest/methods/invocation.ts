import type { MethodCall } from '../../core/call.js';
import { Context } from '../../core/context.js';
import { promiseOf } from '../../core/outcome.js';
import type { BoundMethod } from './bound-method.js';

const instanceIds = new WeakMap<object, number>();
let instanceCount = 0;

/** A fallback method that has been called, and whose wrapper the call has yet to reach. */
export interface PendingFallback {
  readonly instance: object;
  readonly method: string;
  /** The methods that it stands in for. */
  readonly failed: readonly (string | symbol)[];
}

/** One call of a decorated method. */
export class Invocation implements MethodCall {
  private failed: PendingFallback['failed'] | undefined = undefined;

  constructor(
    private readonly method: BoundMethod,
    readonly instance: object,
    readonly args: readonly unknown[],
  ) {
    if (method.owner.pendingFallbacks.size > 0) this.failed = this.takePendingFallback()?.failed;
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
  inherit(outer: MethodCall | undefined): void {
    if (outer instanceof Invocation && outer.instance === this.instance)
      this.failed ??= outer.failed;
  }

  fallBackTo(
    method: string,
    context: Context,
    call: (args: readonly unknown[]) => unknown,
  ): unknown {
    // With the outer caller's context, its calls would take the places, and so the keys, of that caller's next.
    const { contextIndexes } = this.method.spec;
    const args = this.args.map((arg, i) =>
      contextIndexes.includes(i) && arg instanceof Context ? context : arg,
    );
    const { pendingFallbacks } = this.method.owner;
    const failed = [...(this.failed ?? []), this.method.spec.key];
    const pending = { instance: this.instance, method, failed };
    const forget = (): void => void pendingFallbacks.delete(pending);
    pendingFallbacks.add(pending);
    // The wrapper takes it at once, unless somebody else's async decorator is in the way.
    const result = promiseOf(call, args);
    result.then(forget, forget);
    return result;
  }

  private takePendingFallback(): PendingFallback | undefined {
    const { owner, spec } = this.method;
    const pending = [...owner.pendingFallbacks].findLast(
      ({ instance, method }) => instance === this.instance && method === spec.key,
    );
    if (pending) owner.pendingFallbacks.delete(pending);
    return pending;
  }
}
