// What the decorators of `@nestjs/common` record. Nest exports these keys only from a deep path, which
// could move, so they are spelled out here, and `private-parts.ts` checks them at start-up.
import type { RequestMethod, Type, VersioningOptions } from '@nestjs/common';

const FILTERS = '__exceptionFilters__';

/** The verb of an HTTP route. */
export function verbOf(handler: object): RequestMethod | undefined {
  return Reflect.getMetadata('method', handler) as RequestMethod | undefined;
}

/** The paths of a controller or of a route. */
export function pathsOf(target: object): string[] {
  return [(Reflect.getMetadata('path', target) as string | string[] | undefined) ?? ''].flat();
}

export function versionOf(target: object): VersioningOptions['defaultVersion'] {
  return Reflect.getMetadata('__version__', target) as VersioningOptions['defaultVersion'];
}

/** The path under which `RouterModule` has put a module's controllers. */
export function modulePathOf(module: Type, applicationId: string): string {
  const under = (key: string): string | undefined =>
    Reflect.getMetadata(key, module) as string | undefined;
  return under(`__module_path__${applicationId}`) ?? under('__module_path__') ?? '';
}

export function sendsEvents(handler: object): boolean {
  return Reflect.getMetadata('__sse__', handler) !== undefined;
}

/** What `@UseFilters` has put on a class or a method. */
export function filtersOn(target: object): unknown[] {
  return (Reflect.getMetadata(FILTERS, target) as unknown[] | undefined) ?? [];
}

/** Leaves nothing on the target if the list is the one that it would inherit. */
export function setFilters(target: object, filters: readonly unknown[]): void {
  const inherited = filtersOn(Object.getPrototypeOf(target) as object);
  const isSame =
    inherited.length === filters.length && inherited.every((it, i) => it === filters[i]);
  if (isSame) Reflect.deleteMetadata(FILTERS, target);
  else Reflect.defineMetadata(FILTERS, filters, target);
}

/** What a filter's `@Catch` names. */
export function typesCaughtBy({ constructor }: object): Type[] {
  return (
    (Reflect.getMetadata('__filterCatchExceptions__', constructor) as Type[] | undefined) ?? []
  );
}

/** The tokens in a class's `@Inject` decorators. */
export function tokensInjectedInto(type: object): unknown[] {
  const listOf = (key: string): Record<string, unknown>[] =>
    (Reflect.getMetadata(key, type) as Record<string, unknown>[] | undefined) ?? [];
  return [
    ...listOf('self:paramtypes').map(({ param }) => param),
    ...listOf('self:properties_metadata').map(({ type }) => type),
  ];
}

/** The values of Nest's `RouteParamtypes` and `RpcParamtype`. */
const PARAMETERS = { req: 0, res: 1, next: 2, ctx: 6 } as const;

/** The position of the parameter that has this decorator of Nest's, or -1. */
export function parameterOf(
  prototype: object,
  key: string | symbol,
  decorator: keyof typeof PARAMETERS,
): number {
  const all = Reflect.getMetadata('__routeArguments__', prototype.constructor, key) as
    Record<string, { index: number }> | undefined;
  const found = Object.entries(all ?? {}).find(([id]) =>
    id.startsWith(`${PARAMETERS[decorator]}:`),
  );
  return found?.[1].index ?? -1;
}

/** True for `@Res({ passthrough: true })`, where Nest still sends what the handler returns. */
export function passesThrough(prototype: object, key: string | symbol): boolean {
  return Reflect.getMetadata('__responsePassthrough__', prototype.constructor, key) === true;
}
