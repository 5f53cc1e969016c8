import { isObservable } from 'rxjs';
import { Call, type ExecuteOptions, type MethodCall } from '../../core/call.js';
import { isAbortSignal } from '../../core/cancellation/caller-signal.js';
import type { Context } from '../../core/context.js';
import { configError } from '../../core/errors.js';
import type { Engine } from '../../pipeline/run/engine.js';
import { observe } from '../../pipeline/run/observe.js';
import { StreamCall } from '../../pipeline/run/stream-call.js';
import type { BoundClass } from './bound-class.js';
import { classNameOf, type Method, type MethodSpec, returnKindOf } from './method-spec.js';

const instanceIds = new WeakMap<object, number>();
let instanceCount = 0;

class Invocation implements MethodCall {
  constructor(
    private readonly method: BoundMethod,
    readonly instance: object,
    readonly args: readonly unknown[],
  ) {}

  get identity(): string | undefined {
    const { instance, method } = this;
    if (!method.owner.singleton) return undefined;
    if (!instanceIds.has(instance)) instanceIds.set(instance, ++instanceCount);
    return `${instanceIds.get(instance)}:${method.name}`;
  }

  get ownArgs(): readonly unknown[] {
    const { signalIndexes, contextIndexes } = this.method.spec;
    return this.args.filter((_, i) => !signalIndexes.includes(i) && !contextIndexes.includes(i));
  }
}

/** A decorated method of one concrete class in one application. */
export class BoundMethod {
  /** Absent until its pipeline is registered. */
  engine: Engine | undefined = undefined;
  readonly streams: boolean;
  private readonly options: ExecuteOptions;
  private readonly work: (context: Context) => unknown;

  /**
   * @param overrides The decorated overrides that reach this method through `super`, nearest last.
   */
  constructor(
    readonly owner: BoundClass,
    readonly spec: MethodSpec,
    readonly overrides: readonly BoundMethod[],
  ) {
    const operationKey = `${classNameOf(owner.prototype)}.${String(spec.key)}`;
    this.options = { operationKey };
    this.streams = returnKindOf(spec) === 'observable';
    this.work = workOf(spec, this.streams, operationKey);
  }

  /** The name of its pipeline. */
  get name(): string {
    return `${this.owner.name}.${String(this.spec.key)}${'.super'.repeat(this.overrides.length)}`;
  }

  call(engine: Engine, instance: object, args: unknown[]): unknown {
    const invocation = new Invocation(this, instance, args);
    const options = this.optionsFor(args);
    if (this.streams) return this.observe(engine, options, invocation);
    return engine.run(new Call(this.work, options, invocation));
  }

  private observe(engine: Engine, options: ExecuteOptions, invocation: Invocation): unknown {
    return observe(engine, () => new StreamCall(this.work, options, invocation));
  }

  optionsFor(args: unknown[]): ExecuteOptions {
    const index = this.spec.signalIndexes[0];
    const signal = index === undefined ? undefined : args[index];
    return isAbortSignal(signal)
      ? { operationKey: this.options.operationKey, signal }
      : this.options;
  }
}

function workOf(spec: MethodSpec, streams: boolean, path: string): (context: Context) => unknown {
  const { signalIndexes, contextIndexes } = spec;
  const original = spec.original as Method;
  const fills = signalIndexes.length + contextIndexes.length > 0;

  return (context) => {
    const invocation = context.call.method as MethodCall;
    let args = invocation.args as unknown[];
    if (fills) {
      args = args.slice();
      for (const index of signalIndexes) args[index] = context.signal;
      for (const index of contextIndexes) args[index] = context;
    }
    const result = original.apply(invocation.instance, args);
    // The pipeline would not subscribe to this Observable, so its work would go unprotected.
    if (!(result instanceof Promise) && !streams && isObservable(result)) {
      throw configError(path, 'returned an Observable, not a Promise; add @Returns(Observable)');
    }
    return result;
  };
}
