import {
  type ArgumentsHost,
  Catch,
  type ExceptionFilter,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
} from '@nestjs/common';
import {
  type ApplicationConfig,
  type HttpAdapterHost,
  MetadataScanner,
  type ModulesContainer,
} from '@nestjs/core';
import { read } from '../../core/failure/read.js';
import { isSingleton, type Member, type NestModule, prototypeOf } from '../discovery.js';
import { type HandlerKind, handlerKindOf } from '../handlers/transport.js';
import { filtersOn, setFilters } from '../metadata.js';
import { warnOfMissing } from '../private-parts.js';
import { type Entry, entriesOf, instancesOf } from './filter-instances.js';
import { mapFieldErrors } from './graphql-fields.js';
import { Mappable } from './mappable.js';
import { MappingFilter } from './mapping.filter.js';

/** A controller, resolver or gateway. */
interface Owner extends Member {
  readonly handlers: readonly object[];
}

/** Catches nothing. */
@Catch(class Nothing {})
export class IdleFilter implements ExceptionFilter {
  catch(): void {}
}

/**
 * Maps one application's errors where its interceptor cannot, by having Nest ask a `MappingFilter`
 * before any other. Being the last global filter does that for most handlers. A class or method gets
 * a `@UseFilters` of ours only where that is not enough.
 */
export class ErrorMapping implements OnApplicationBootstrap, OnApplicationShutdown {
  /** The stand-ins that are on classes and methods, and whether Nest reads each only at start-up. */
  private placed: { target: object; standIn: object; isReadOnce: boolean }[] = [];

  constructor(
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  /** One for the list of global filters, which hands on to those that were added before it. */
  globalFilter(): MappingFilter {
    const filter: MappingFilter = new MappingFilter((host) => {
      const all = this.config.getGlobalFilters();
      return instancesOf(entriesOf(all.slice(0, all.indexOf(filter))), host);
    }, this.adapterHost);
    return filter;
  }

  /** Nest binds message handlers and gateways before it calls any hook, so this cannot wait for one. */
  beforeMessages(): void {
    const { adapterHost, config } = this;
    // A hybrid application may or may not give its microservices our interceptor. If it does, it gives
    // them our global filter too. Whether this is one is not known yet.
    class MappableInMicroservice {
      static [Symbol.hasInstance](error: unknown): boolean {
        return !adapterHost.httpAdapter && error instanceof Mappable;
      }
    }
    @Catch(MappableInMicroservice)
    class MicroserviceFilter extends MappingFilter {}
    for (const owner of this.ownersOf(['rpc']))
      this.cover(owner, { always: true, Filter: MicroserviceFilter });
    // Before Nest 12, which added this method, no global interceptor maps a gateway's own errors.
    if (!('getRouteConflictPolicy' in config)) return;
    for (const owner of this.ownersOf(['ws'])) this.cover(owner, { always: true });
  }

  /** For when the application has added its global filters, and no route or resolver is built yet. */
  beforeRoutes(): void {
    this.config.useGlobalFilters(this.globalFilter());
    // Global filters that are not singletons are asked before the others.
    const always = this.config.getGlobalRequestFilters().length > 0;
    for (const owner of this.ownersOf(['http', 'sse', 'graphql']))
      this.cover(owner, { always, isReadOnce: isSingleton(owner.wrapper, true) });
  }

  onApplicationBootstrap(): void {
    mapFieldErrors(this.modules);
    this.remove(({ isReadOnce }) => isReadOnce);
  }

  onApplicationShutdown(): void {
    this.remove(() => true);
  }

  private ownersOf(kinds: readonly HandlerKind[]): Owner[] {
    const scanner = new MetadataScanner();
    return [...this.modules.values()]
      .flatMap((module) =>
        [...module.controllers.values(), ...module.providers.values()].flatMap((wrapper) => {
          const prototype = prototypeOf(wrapper);
          if (!prototype) return [];
          const handlers = scanner
            .getAllMethodNames(prototype)
            .map((name) => Reflect.get(prototype, name) as object)
            .filter((method) => kinds.some((kind) => kind === handlerKindOf(method)));
          return { wrapper, module, handlers };
        }),
      )
      .filter(({ handlers }) => handlers.length > 0);
  }

  /** @param always False to leave alone a class that has no filters of its own. */
  private cover(
    { wrapper, module, handlers }: Owner,
    { always = false, isReadOnce = false, Filter = MappingFilter },
  ): void {
    const place = (target: object, own: readonly unknown[]): void => {
      const later = (host: ArgumentsHost): Promise<ExceptionFilter[]> =>
        instancesOf([...this.globalsFor(host), ...entriesOf(own, module)], host);
      const standIn = standInFor(new Filter(later, this.adapterHost), module);
      if (!standIn) return;
      setFilters(target, [...filtersOn(target), standIn]);
      this.placed.push({ target, standIn, isReadOnce });
    };
    const type = wrapper.metatype as object;
    const onClass = ownFilters(type);
    if (always || onClass.length > 0) place(type, onClass);
    for (const handler of handlers) {
      const onMethod = ownFilters(handler);
      if (onMethod.length > 0) place(handler, [...onClass, ...onMethod]);
    }
  }

  private remove(isDone: (placed: ErrorMapping['placed'][number]) => boolean): void {
    const done = new Set<unknown>(this.placed.filter(isDone).map(({ standIn }) => standIn));
    // From every target, since a subclass's list holds a copy of its base class's.
    for (const { target } of this.placed)
      setFilters(
        target,
        filtersOn(target).filter((it) => !done.has(it)),
      );
    this.placed = this.placed.filter(({ standIn }) => !done.has(standIn));
  }

  /** Gateways have no global filters, nor, for all that we know, have a hybrid's microservices. */
  private globalsFor(host: ArgumentsHost): Entry[] {
    const type = host.getType();
    if (type === 'ws' || (type === 'rpc' && this.adapterHost.httpAdapter)) return [];
    const scoped = this.config.getGlobalRequestFilters();
    return [
      ...entriesOf(this.config.getGlobalFilters()),
      ...scoped.map(({ token, host: module }) => ({ filter: token, module })),
    ];
  }
}

/**
 * Applications may share a class, so it gets only a stand-in that catches nothing. Nest looks a filter's
 * class up in the module, and in this application alone finds our filter under it.
 */
function standInFor(filter: MappingFilter, module: NestModule): object | undefined {
  if (typeof module.addInjectable !== 'function') {
    return void warnOfMissing(
      "Nest's Module.addInjectable",
      "a guard's error is not mapped where a class or method has filters of its own",
    );
  }
  class ResilienceFilter extends IdleFilter {}
  module.addInjectable({ provide: ResilienceFilter, useValue: filter }, 'filter');
  return ResilienceFilter;
}

function ownFilters(target: object): unknown[] {
  return filtersOn(target).filter((it) => !(read(it, 'prototype') instanceof IdleFilter));
}
