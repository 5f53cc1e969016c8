import { configError } from '../../core/errors.js';
import { bindingOf, requestBinding } from './binding.js';
import { classNameOf, type Method, type MethodSpec, specOf, type Use } from './method-spec.js';
import { callUnconnected } from './unbound.js';

/** Every method that has been decorated in this process, as `Class.method`, in a provider or not. */
export const decoratedMethods = new Set<string>();

/** Records a decorator, and wraps the method unless our own wrapper is directly below. */
export function addUse(
  use: Use,
  prototype: object,
  key: string | symbol,
  descriptor?: PropertyDescriptor,
): void {
  if (typeof prototype === 'function' || typeof descriptor?.value !== 'function') {
    const owner = typeof prototype === 'function' ? prototype.name : classNameOf(prototype);
    throw configError(
      `${owner}.${String(key)}`,
      `@${use.decorator} goes on an instance method, not on a property or static method`,
    );
  }
  decoratedMethods.add(`${classNameOf(prototype)}.${String(key)}`);
  const spec = specOf(prototype, key);
  const method = descriptor.value as Method;
  if (method !== spec.wrapper) {
    const level = spec.wrapped.push(method) - 1;
    descriptor.value = spec.wrapper = disguise(wrapperOf(spec, level), method);
    requestBinding(prototype);
  }
  spec.uses.push({ ...use, level: spec.wrapped.length - 1 });
}

function wrapperOf(spec: MethodSpec, level: number): Method {
  return function (this: unknown, ...args: unknown[]): unknown {
    const instance = this as object;
    const method = bindingOf(instance)?.methods.get(spec);
    return method?.connected
      ? method.call(level, instance, args)
      : callUnconnected(spec, level, method, instance, args);
  };
}

/** Gives the wrapper the name, length, properties and metadata that other code looks for. */
export function disguise(wrapper: Method, original: Method): Method {
  for (const key of Reflect.ownKeys(original)) {
    const property = Object.getOwnPropertyDescriptor(original, key);
    if (property && key !== 'prototype') Reflect.defineProperty(wrapper, key, property);
  }
  for (const key of Reflect.getOwnMetadataKeys(original)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  }
  return wrapper;
}
