import { isObservable } from 'rxjs';
import { Call, type CallOptions, type Invocation, type Work } from '../../core/call.js';
import { isAbortSignal } from '../../core/cancellation/caller-signal.js';
import { Context } from '../../core/context.js';
import { configError } from '../../core/errors.js';
import { ignore } from '../../core/util/values.js';
import type { Engine } from '../../pipeline/run/engine.js';
import { evictAll, evictCall } from '../../pipeline/run/evictions.js';
import { iterate } from '../../pipeline/run/streams/iterate.js';
import { IteratorCall } from '../../pipeline/run/streams/iterator-call.js';
import { ObservableCall } from '../../pipeline/run/streams/observable-call.js';
import { observe } from '../../pipeline/run/streams/observe.js';
import type { Exchange } from '../handlers/exchange.js';
import { type ExchangeFinder, exchangeFinderFor } from '../handlers/find-exchange.js';
import { resolvedBy } from '../handlers/transport.js';
import { withoutReuse } from '../handlers/without-reuse.js';
import type { BoundClass } from './bound-class.js';
import { Callers } from './callers.js';
import { evictingAfter, evictionsOf } from './evictions.js';
import { MethodInvocation } from './invocation.js';
import { continuing, nestedIn } from './linked-options.js';
import {
  classNameOf,
  declaredKindOf,
  type Method,
  type MethodSpec,
  type ReturnKind,
  returnKindOf,
  specsOf,
} from './method-spec.js';

/** The part of a method's pipeline that runs in one of our wrappers. Most methods have one. */
interface Segment {
  readonly kind: ReturnKind;
  readonly work: Work;
  /** Present if another segment calls this one, through somebody else's decorator or `super`. */
  readonly callers: Callers | undefined;
  /** Those of the segment that this one calls. */
  inner: Callers | undefined;
  /** Present if it has `@Evicts`: runs a call, and then those. */
  readonly evicting: ((engine: Engine, call: Call) => Promise<unknown>) | undefined;
}

/** A decorated method of one concrete class in one application. */
export class BoundMethod {
  /** One for each segment; empty until its pipeline is registered. */
  engines: readonly Engine[] = [];
  /** Innermost first. */
  private readonly segments: Segment[] = [];
  private readonly options: CallOptions;
  /** Absent unless it is a handler whose attempts share something with the transport. */
  private readonly findExchange: ExchangeFinder | undefined;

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
    this.findExchange = exchangeFinderFor(owner.prototype, spec.key, operationKey);
    let outer = overrides.at(-1)?.segments[0];
    for (let level = spec.wrapped.length - 1; level >= 0; level--) {
      // Somebody else's `async` wrapper gives a promise, whatever the method does.
      const kind =
        (level > 0 && declaredKindOf(spec.wrapped[level])) || (returnKindOf(spec) ?? 'promise');
      const work = workOf(spec, level, level === 0 && kind === 'promise', operationKey);
      const via = this.segments.length === 0 ? 'super' : 'decorator';
      const derivesKey = via === 'super' && spec.contextIndexes.length > 0;
      const callers = outer && (outer.inner = new Callers(via, derivesKey));
      const evictions = evictionsOf(spec, level);
      const evicting: Segment['evicting'] =
        evictions[0] &&
        ((engine, call) => evictingAfter(call, () => engine.run(call), evictions, owner));
      this.segments.unshift((outer = { kind, work, callers, inner: undefined, evicting }));
    }
  }

  /** The name of its pipeline. */
  get name(): string {
    return `${this.owner.name}.${String(this.spec.key)}${'.super'.repeat(this.overrides.length)}`;
  }

  /** The function that Nest calls, which carries the metadata of its decorators. */
  get handler(): object {
    return Reflect.get(this.owner.prototype, this.spec.key) as object;
  }

  /** What it resolves, if it is a GraphQL resolver. */
  get resolves(): ReturnType<typeof resolvedBy> {
    return resolvedBy(this.owner.prototype, this.handler);
  }

  /** Whether it has `@SafeToRepeat()`, in its class or in a base class. */
  get isSafeToRepeat(): boolean {
    const { key } = this.spec;
    return specsOf(this.owner.prototype).some((spec) => spec.safeToRepeat && spec.key === key);
  }

  get connected(): boolean {
    return this.engines.length > 0;
  }

  kindAt(level: number): ReturnKind {
    return (this.segments[level] as Segment).kind;
  }

  call(level: number, instance: object, args: unknown[]): unknown {
    const engine = this.engines[level] as Engine;
    const exchange = this.findExchange?.(args, engine.services.clock);
    if (exchange) return this.handle(exchange, level, instance, args);
    const invocation = new MethodInvocation(this, instance, args);
    const options = this.optionsFor(level, invocation);
    return start(engine, this.segments[level] as Segment, options, invocation);
  }

  /** Removes what a call with these arguments would find in its caches. */
  async evict(instance: object, args: readonly unknown[]): Promise<void> {
    const invocation = new MethodInvocation(this, instance, args);
    const call = (): Call => new Call(ignore, this.options, invocation);
    await Promise.all(this.engines.map((engine) => evictCall(engine, call())));
  }

  async evictAll(): Promise<void> {
    await Promise.all(this.engines.map(evictAll));
  }

  /** The signal that the caller passed in place of a `@Signal()` parameter, if any. */
  signalIn(args: readonly unknown[]): AbortSignal | undefined {
    const index = this.spec.signalIndexes[0];
    return index !== undefined && isAbortSignal(args[index]) ? args[index] : undefined;
  }

  /** As `call`, within the limits of the request or message that the method handles. */
  private handle(exchange: Exchange, level: number, instance: object, args: unknown[]): unknown {
    const engines = exchange.answersItself ? withoutReuse(this.engines) : this.engines;
    const segment = this.segments[level] as Segment;
    const work = level === 0 ? exchange.watch(segment.work) : segment.work;
    const invocation = new MethodInvocation(this, instance, exchange.argsFor(args));
    const options = { ...this.optionsFor(level, invocation), rules: exchange };
    const result = start(engines[level] as Engine, { ...segment, work }, options, invocation);
    return segment.callers ? result : exchange.conclude(result);
  }

  private optionsFor(level: number, invocation: MethodInvocation): CallOptions {
    const { args } = invocation;
    const signal = this.signalIn(args);
    const options = signal ? { operationKey: this.options.operationKey, signal } : this.options;
    const index = this.spec.contextIndexes[0];
    const given = index === undefined ? undefined : args[index];
    const handed = given instanceof Context ? given : undefined;
    const caller = (this.segments[level] as Segment).callers?.take(invocation);
    if (caller) invocation.inherit(caller.call.invocation);
    if (!caller && !handed) return options;
    return level < this.segments.length - 1
      ? continuing((handed ?? caller) as Context, options)
      : nestedIn((caller ?? handed) as Context, this.name, options);
  }
}

function start(
  engine: Engine,
  segment: Segment,
  options: CallOptions,
  invocation: Invocation,
): unknown {
  const { kind, work, inner, evicting } = segment;
  if (kind !== 'promise') return stream(engine, segment, options, invocation);
  const call = leadingTo(inner, new Call(work, options, invocation));
  return evicting ? evicting(engine, call) : engine.run(call);
}

/** Apart from `start`, where its closures would cost every call an allocation. */
function stream(...[engine, { kind, work, inner }, ...rest]: Parameters<typeof start>): unknown {
  return kind === 'observable'
    ? observe(engine, () => leadingTo(inner, new ObservableCall(work, ...rest)))
    : iterate(engine, () => leadingTo(inner, new IteratorCall(work, ...rest)));
}

function leadingTo<C extends Call>(inner: Callers | undefined, call: C): C {
  return inner ? call.aroundAttempts(inner.around) : call;
}

function workOf(spec: MethodSpec, level: number, refusesStreams: boolean, path: string): Work {
  const { signalIndexes, contextIndexes } = spec;
  const wrapped = spec.wrapped[level] as Method;
  const fills = signalIndexes.length + contextIndexes.length > 0;

  return (context) => {
    const invocation = context.call.invocation as Invocation;
    let args = invocation.args as unknown[];
    if (fills) {
      args = args.slice();
      for (const index of signalIndexes) args[index] = context.signal;
      for (const index of contextIndexes) args[index] = context;
    }
    const result = wrapped.apply(invocation.instance, args);
    // The pipeline would not subscribe to this Observable, so its work would go unprotected.
    if (!(result instanceof Promise) && refusesStreams && isObservable(result)) {
      throw configError(path, 'returned an Observable, not a Promise; add @Returns(Observable)');
    }
    return result;
  };
}
