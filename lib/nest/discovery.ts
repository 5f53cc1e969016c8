import { type InjectionToken, Scope } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { isObject, isThenable } from '../core/util/values.js';
import { tokensInjectedInto } from './metadata.js';
import { knownPipelineTokens } from './tokens.js';

export type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;
export type Wrapper = NonNullable<ReturnType<NestModule['providers']['get']>>;

/** Something that Nest makes or holds, and the module that it is in. */
export interface Member {
  readonly wrapper: Wrapper;
  readonly module: NestModule;
}

/** All of an application's modules, or some of them. */
export type Modules = ModulesContainer | ReadonlySet<NestModule>;

export function membersOf(modules: Modules): Member[] {
  return [...modules.values()].flatMap((module) =>
    [module.providers, module.controllers, module.injectables, module.middlewares]
      .flatMap((collection) => [...collection.values()])
      .map((wrapper) => ({ wrapper, module })),
  );
}

/** The instances that the whole application shares. Only for when every provider has been resolved. */
export function instancesIn(modules: ModulesContainer): object[] {
  return membersOf(modules)
    .filter(({ wrapper }) => isSingleton(wrapper, true))
    .map(({ wrapper }) => wrapper.instance)
    .filter(isObject);
}

export function providersOf(modules: Modules, token: InjectionToken): Member[] {
  return [...modules.values()].flatMap((module) => {
    const wrapper = module.providers.get(token);
    return wrapper ? { wrapper, module } : [];
  });
}

/** By the class's name, since it is from a package that may not be installed. */
export function providersOfClass(modules: ModulesContainer, name: string): Member[] {
  return membersOf(modules).filter(
    ({ wrapper }) => !wrapper.inject && wrapper.metatype?.name === name,
  );
}

/**
 * The modules that are loaded together with one of these: all that a module imports, directly or
 * through others, if it imports one of these. Only a lazy load makes that less than the application.
 */
export function loadedWith(all: ModulesContainer, members: readonly Member[]): Set<NestModule> {
  const found = new Set(members.map(({ module }) => module));
  for (const module of found) {
    for (const other of all.values()) if (other.imports.has(module)) found.add(other);
  }
  for (const module of found) for (const imported of module.imports) found.add(imported);
  return found;
}

/** The prototype of what Nest will construct for it; none for a value or a factory. */
export function prototypeOf({ metatype, inject }: Wrapper): object | undefined {
  const prototype: unknown = inject ? undefined : metatype?.prototype;
  return isObject(prototype) ? prototype : undefined;
}

/**
 * @param settled Whether every provider has been resolved. Nest remembers its first answer about
 * scope that bubbles up from dependencies, so asking earlier would break the application.
 */
export function isSingleton(wrapper: Wrapper, settled: boolean): boolean {
  if (wrapper.scope === Scope.REQUEST || wrapper.scope === Scope.TRANSIENT) return false;
  return !settled || wrapper.isDependencyTreeStatic();
}

/** The pipelines that it asks for with `@InjectPipeline` or `getPipelineToken`. */
export function injectedPipelines({ metatype, inject }: Wrapper): string[] {
  const tokens: unknown[] = inject ?? (metatype ? tokensInjectedInto(metatype) : []);
  return tokens.flatMap((token) => knownPipelineTokens().get(token) ?? []);
}

/**
 * A provider's instance, if it exists yet. Until Nest has constructed a class, it holds an object with
 * no fields in its place. So one that never has any counts only once every provider is `settled`.
 */
export function instanceOf(wrapper: Wrapper | undefined, settled: boolean): unknown {
  const instance: unknown = wrapper?.instance;
  if (!wrapper || !isObject(instance)) return instance ?? undefined;
  const isPending = prototypeOf(wrapper)
    ? !settled && Reflect.ownKeys(instance).length === 0
    : !wrapper.metatype && isThenable(instance);
  return isPending ? undefined : instance;
}
