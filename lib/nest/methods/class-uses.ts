import { from, isObservable, lastValueFrom, mergeMap, Observable, of } from 'rxjs';
import { configError } from '../../core/errors.js';
import { type HandlerKind, handlerKindOf } from '../handlers/transport.js';
import { CLASS_USES } from '../tokens.js';
import { requestBinding } from './binding.js';
import { type Method, returnKindOf, specOf, specsOf, type Use } from './method-spec.js';
import { addUse, disguise } from './wrap-method.js';

/** Records a decorator on a class, and applies it to the handlers that lack their own of its kind. */
export function addClassUse(use: Use, type: { name: string; prototype: object }): void {
  const { prototype, name } = type;
  const own = ownUses(prototype);
  if (own.some(({ kind }) => kind === use.kind)) {
    throw configError(name, `has @${use.decorator} twice; keep one`);
  }
  if (handlersOf(prototype).size === 0) {
    throw configError(
      name,
      `@${use.decorator} on a class covers its routes, resolvers and message handlers, and this class has none. ` +
        'Put it on each instance method that needs it: covering them all would also wrap helpers and lifecycle hooks, and multiply retries where they call each other',
    );
  }
  Reflect.defineMetadata(CLASS_USES, [...own, use], prototype);
  requestBinding(prototype);
  cover(prototype, use);
}

export function hasClassUses(prototype: object): boolean {
  return Reflect.hasMetadata(CLASS_USES, prototype);
}

/** Applies the decorators of its base classes to the handlers that a subclass adds. Safe to repeat. */
export function coverHandlers(prototype: object): void {
  if (!hasClassUses(prototype)) return;
  const uses = chainOf(prototype).flatMap(ownUses);
  // The nearest class's decorator of each kind wins.
  for (const use of uses)
    if (use === uses.find(({ kind }) => kind === use.kind)) cover(prototype, use);
}

function cover(prototype: object, use: Use): void {
  for (const [key, { owner, kind }] of handlersOf(prototype)) {
    const inherited = specOf(owner, key);
    // One that a base class put on it does not count as its own: the nearer class replaces that.
    const isCovered = specsOf(owner).some(
      (spec) =>
        spec.key === key &&
        spec.uses.some(
          ({ kind, fromClass }) =>
            kind === use.kind && (!fromClass || (fromClass === use && spec === inherited)),
        ),
    );
    if (isCovered) continue;

    const descriptor = Object.getOwnPropertyDescriptor(owner, key) as PropertyDescriptor;
    const method = descriptor.value as Method;
    const returnKind = returnKindOf(inherited, inherited.wrapped[0] ?? method);
    const spec = specOf(prototype, key);
    if (spec.wrapped.length === 0) {
      const adapter = returnKind ? undefined : adapterFor(kind);
      spec.returns = adapter?.returns ?? RETURNS[returnKind ?? 'promise'];
      if (adapter) descriptor.value = disguise(adapter.wrap(method), method);
    }
    addUse({ ...use, fromClass: use }, prototype, key, descriptor);
    Object.defineProperty(prototype, key, descriptor);
  }
}

const RETURNS = { promise: Promise, observable: Observable, iterator: Symbol.asyncIterator };

/**
 * A handler that is not `async` may return anything, and Nest takes it all. Where Nest sends every
 * value of an Observable, the result is made one; elsewhere it sends the last, so a promise will do.
 */
function adapterFor(kind: HandlerKind): { returns: unknown; wrap(method: Method): Method } {
  const sendsAll = kind !== 'http' && kind !== 'graphql';
  const asStream = (result: unknown): Observable<unknown> =>
    from(Promise.resolve(result)).pipe(
      mergeMap((value) => (isObservable(value) ? value : of(value))),
    );
  const asPromise = (result: unknown): unknown =>
    isObservable(result) ? lastValueFrom(result, { defaultValue: undefined }) : result;
  return {
    returns: sendsAll ? Observable : Promise,
    wrap: (method) =>
      function (this: unknown, ...args: unknown[]): unknown {
        return (sendsAll ? asStream : asPromise)(method.apply(this, args));
      },
  };
}

/** The handlers that an instance has, each with the prototype that defines it. */
function handlersOf(prototype: object): Map<string, { owner: object; kind: HandlerKind }> {
  const handlers = new Map<string, { owner: object; kind: HandlerKind }>();
  for (const owner of chainOf(prototype).reverse()) {
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      const kind = key === 'constructor' ? undefined : handlerKindOf(value);
      if (kind) handlers.set(key, { owner, kind });
      else handlers.delete(key);
    }
  }
  return handlers;
}

function ownUses(prototype: object): readonly Use[] {
  return (Reflect.getOwnMetadata(CLASS_USES, prototype) as Use[] | undefined) ?? [];
}

/** The prototype and those of its base classes, nearest first. */
function chainOf(prototype: object | null): object[] {
  const base = prototype && (Object.getPrototypeOf(prototype) as object | null);
  return prototype && base ? [prototype, ...chainOf(base)] : [];
}
