import { type InjectionToken, Scope } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { isObject } from '../core/util/values.js';
import { knownPipelineTokens } from './tokens.js';

type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;
export type Wrapper = NonNullable<ReturnType<NestModule['providers']['get']>>;

/** Something that Nest makes or holds, and the module that it is in. */
export interface Member {
  readonly wrapper: Wrapper;
  readonly module: NestModule;
}

export function membersOf(modules: ModulesContainer): Member[] {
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

export function providersOf(modules: ModulesContainer, token: InjectionToken): Member[] {
  return [...modules.values()].flatMap((module) => {
    const wrapper = module.providers.get(token);
    return wrapper ? { wrapper, module } : [];
  });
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
  const metadata = (key: string): Record<string, unknown>[] =>
    (metatype && (Reflect.getMetadata(key, metatype) as Record<string, unknown>[])) ?? [];
  const tokens: unknown[] = inject ?? [
    ...metadata('self:paramtypes').map(({ param }) => param),
    ...metadata('self:properties_metadata').map(({ type }) => type),
  ];
  return tokens.flatMap((token) => knownPipelineTokens().get(token) ?? []);
}

export function isResolved(wrapper: Wrapper | undefined): boolean {
  return wrapper?.getInstanceByContextId(STATIC_CONTEXT).isResolved === true;
}
