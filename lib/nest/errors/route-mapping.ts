// Nest takes a much slower path for a route that has any interceptor, while a filter costs nothing
// until something fails. So HTTP routes are built without our global interceptor, and each controller
// gets a filter in its place where that does the same. Everything else keeps the interceptor: other
// transports, and request-scoped controllers, which Nest builds anew for each request.
import type { ExceptionFilter } from '@nestjs/common';
import {
  type AbstractHttpAdapter,
  type ApplicationConfig,
  MetadataScanner,
  type ModulesContainer,
} from '@nestjs/core';
import { handlerKindOf } from '../handlers/transport.js';
import { GlobalInterceptor } from './global.interceptor.js';
import { type HandOn, loadHandOn } from './hand-on.js';
import { lastGuard, MappingFilter } from './mapping.filter.js';
import { type Undo, whileRoutesAreBuilt } from './while-routes-are-built.js';

// Where `@UseFilters`, `@UseGuards` and `@UseInterceptors` keep their lists.
const FILTERS = '__exceptionFilters__';
const GUARDS = '__guards__';
const INTERCEPTORS = '__interceptors__';

interface Controller {
  readonly type: object;
  readonly instance: object;
  readonly routes: readonly object[];
}

/** A list of filters, guards or interceptors for a class or a method. */
type Enhancers = readonly [key: string, target: object, list: readonly unknown[]];

/** To be called before the application builds its routes. */
export async function spareRoutesTheInterceptor(
  config: ApplicationConfig,
  modules: ModulesContainer,
  adapter: AbstractHttpAdapter,
): Promise<void> {
  const controllers = controllersIn(modules);
  const makeHandOn = controllers.length > 0 && (await loadHandOn(adapter));
  if (!makeHandOn) return;
  whileRoutesAreBuilt(config, () => {
    const globals = config.getGlobalInterceptors();
    const [ours, ...others] = globals;
    // With another global interceptor there is nothing to gain, and it may expect mapped errors.
    if (!(ours instanceof GlobalInterceptor) || others.length > 0) return [];
    if (!isForeseeable(config, controllers)) return [];
    const handOn = makeHandOn(config.getGlobalFilters());
    // All lists are made before any is set, since a controller may inherit another's.
    const lists = ours.mapsErrors
      ? controllers.flatMap((controller) => enhancersFor(controller, ours, config, handOn))
      : [];
    globals.pop();
    return [() => globals.push(ours), ...lists.map(set)];
  });
}

/** Those whose routes are built at start-up. */
function controllersIn(modules: ModulesContainer): Controller[] {
  const scanner = new MetadataScanner();
  return [...modules.values()]
    .flatMap(({ controllers }) => [...controllers.values()])
    .filter((wrapper) => wrapper.instance && wrapper.isDependencyTreeStatic())
    .map((wrapper) => {
      const instance = wrapper.instance as Record<string, object>;
      const prototype = Object.getPrototypeOf(instance) as Record<string, object>;
      const routes = scanner
        .getAllMethodNames(prototype)
        .filter((name) => Reflect.hasMetadata('path', prototype[name]!))
        .map((name) => instance[name]!);
      return { type: wrapper.metatype as object, instance, routes };
    })
    .filter(({ routes }) => routes.length > 0);
}

/** False where Nest's versions differ, or where only Nest can tell which enhancers a route gets. */
function isForeseeable(config: ApplicationConfig, controllers: Controller[]): boolean {
  const scoped = [
    ...config.getGlobalRequestFilters(),
    ...config.getGlobalRequestGuards(),
    ...config.getGlobalRequestInterceptors(),
  ];
  return (
    scoped.length === 0 &&
    config.getGlobalFilters().every(isFilterInstance) &&
    controllers.every(({ type, instance }) => instance.constructor === type)
  );
}

function isFilterInstance(filter: Partial<ExceptionFilter> | undefined): boolean {
  return typeof filter === 'object' && typeof filter?.catch === 'function';
}

function enhancersFor(
  { type, routes }: Controller,
  interceptor: GlobalInterceptor,
  config: ApplicationConfig,
  handOn: HandOn,
): Enhancers[] {
  const has = (key: string): boolean => [type, ...routes].some((it) => listOf(key, it).length > 0);
  // Its own filters would come before ours, and none is run for a stream of events that has begun.
  if (has(FILTERS) || routes.some((route) => handlerKindOf(route) === 'sse')) {
    return [
      [INTERCEPTORS, type, [interceptor, ...listOf(INTERCEPTORS, type)]],
      [FILTERS, type, listOf(FILTERS, type)],
    ];
  }
  const isGuarded = has(GUARDS) || config.getGlobalGuards().length > 0;
  const guarded = (route: object): Enhancers => [
    GUARDS,
    route,
    [...listOf(GUARDS, route), lastGuard],
  ];
  return [
    [INTERCEPTORS, type, listOf(INTERCEPTORS, type)],
    [FILTERS, type, [new MappingFilter(handOn, isGuarded)]],
    ...(isGuarded ? routes.map(guarded) : []),
  ];
}

function listOf(key: string, target: object): unknown[] {
  return (Reflect.getMetadata(key, target) as unknown[] | undefined) ?? [];
}

function set([key, target, list]: Enhancers): Undo {
  const before: unknown = Reflect.getOwnMetadata(key, target);
  Reflect.defineMetadata(key, list, target);
  return () => {
    if (before) Reflect.defineMetadata(key, before, target);
    else Reflect.deleteMetadata(key, target);
  };
}
