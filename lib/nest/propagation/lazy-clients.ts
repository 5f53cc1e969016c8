import type { ModulesContainer } from '@nestjs/core';
import { read, safely } from '../../core/failure/read.js';
import { detach } from '../../core/propagation/ambient.js';
import { isObject } from '../../core/util/values.js';
import { instancesIn } from '../discovery.js';

interface ClientProxy {
  connect: (...args: unknown[]) => unknown;
}

const detached = new WeakSet<ClientProxy>();

/**
 * Has Nest's microservice clients connect outside any request. They connect on first use, and all
 * that later comes from the connection would otherwise pass for part of that first user's request.
 */
export function detachClients(modules: ModulesContainer): void {
  for (const client of instancesIn(modules).flatMap(withProperties).filter(isClientProxy)) {
    if (detached.has(client)) continue;
    detached.add(client);
    const connect = client.connect.bind(client);
    client.connect = (...args) => detach(() => connect(...args));
  }
}

/** `@Client()` and `ClientProxyFactory` put a client in a property. No getter is run to find it. */
function withProperties(instance: object): unknown[] {
  const properties = safely(() => Object.values(Object.getOwnPropertyDescriptors(instance))) ?? [];
  return [instance, ...properties.map(({ value }) => value as unknown)];
}

/** By the name of its base class or by its shape, since `@nestjs/microservices` may not be installed. */
function isClientProxy(value: unknown): value is ClientProxy {
  if (!isObject(value) || typeof read(value, 'connect') !== 'function') return false;
  return safely(() => Object.hasOwn(value, 'routingMap') || extendsClientProxy(value)) === true;
}

function extendsClientProxy(value: object): boolean {
  const base = Object.getPrototypeOf(value) as object | null;
  return base !== null && (base.constructor?.name === 'ClientProxy' || extendsClientProxy(base));
}
