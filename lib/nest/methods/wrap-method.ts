import { configError } from '../../core/errors.js';
import { bindingOf, requestBinding } from './binding.js';
import { classNameOf, type Method, type MethodSpec, specOf, type Use } from './method-spec.js';
import { callUnconnected } from './unbound.js';

/** Records a decorator, and wraps the method if it is the first of ours on it. */
export function addUse(
  use: Use,
  prototype: object,
  key: string | symbol,
  descriptor?: PropertyDescriptor,
): void {
  if (typeof prototype === 'function' || typeof descriptor?.value !== 'function') {
    const owner = typeof prototype === 'function' ? prototype.name : classNameOf(prototype);
    throw configError(
      key === undefined ? owner : `${owner}.${String(key)}`,
      `@${use.decorator} goes on an instance method, not on a class, property or static method`,
    );
  }
  const spec = specOf(prototype, key);
  spec.uses.push(use);
  if (spec.original) return;
  spec.original = descriptor.value as Method;
  descriptor.value = disguise(wrapperOf(spec), spec.original);
  requestBinding(prototype);
}

function wrapperOf(spec: MethodSpec): Method {
  return function (this: unknown, ...args: unknown[]): unknown {
    const instance = this as object;
    const method = bindingOf(instance)?.methods.get(spec);
    return method?.engine
      ? method.call(method.engine, instance, args)
      : callUnconnected(spec, method, instance, args);
  };
}

/** Gives the wrapper the name, length, properties and metadata that other code looks for. */
function disguise(wrapper: Method, original: Method): Method {
  for (const key of Reflect.ownKeys(original)) {
    const property = Object.getOwnPropertyDescriptor(original, key);
    if (property && key !== 'prototype') Reflect.defineProperty(wrapper, key, property);
  }
  for (const key of Reflect.getOwnMetadataKeys(original)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  }
  return wrapper;
}
