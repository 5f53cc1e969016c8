import { Inject, Optional } from '@nestjs/common';
import { BINDER, BINDING } from '../tokens.js';
import type { BoundClass } from './bound-class.js';

/** The provider that Nest injects into every instance with a decorated method. */
export interface InstanceBinder {
  /** Tells a real binder from a `useMocker` mock, which has every property but not this value. */
  readonly brand: symbol;
  bind(instance: object): void;
}

type Bound = Record<symbol, BoundClass | undefined>;

/** The bindings of frozen or sealed instances, which cannot take a new property. */
const sealed = new WeakMap<object, BoundClass>();

/**
 * Has Nest hand each new instance to its application's binder, in every scope and before any
 * lifecycle hook, by an optional property injection onto a setter.
 */
export function requestBinding(prototype: object): void {
  if (BINDER in prototype) return;
  Object.defineProperty(prototype, BINDER, {
    configurable: true,
    set(this: object, binder: InstanceBinder | undefined) {
      if (binder?.brand === BINDER) binder.bind(this);
    },
  });
  Inject(BINDER)(prototype, BINDER);
  Optional()(prototype, BINDER);
}

export function isBindable(value: unknown): value is object {
  return (
    typeof value === 'object' && value !== null && BINDER in (Object.getPrototypeOf(value) ?? {})
  );
}

export function setBinding(instance: object, bound: BoundClass): void {
  const defined = Reflect.defineProperty(instance, BINDING, { value: bound, configurable: true });
  if (!defined) sealed.set(instance, bound);
}

export function bindingOf(instance: object): BoundClass | undefined {
  return (instance as Bound | undefined)?.[BINDING] ?? sealed.get(instance);
}
