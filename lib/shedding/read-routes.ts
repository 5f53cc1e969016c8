import { RequestMethod, type Type, VERSION_NEUTRAL, VersioningType } from '@nestjs/common';
import { type ApplicationConfig, MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { modulePathOf, pathsOf, verbOf, versionOf } from '../nest/metadata.js';
import { ROUTE_PRIORITY } from '../nest/tokens.js';
import { patternsOf } from './path-pattern.js';
import { type Route, RouteTable, type Version } from './route-table.js';

/** Lists the routes that Nest builds from the application's controllers, prefix and versioning. */
export function readRoutes(modules: ModulesContainer, config: ApplicationConfig): RouteTable {
  const routes = [...modules.values()].flatMap((module) => {
    const base = modulePathOf(module.metatype, modules.applicationId);
    return [...module.controllers.values()].flatMap(({ metatype }) =>
      metatype ? routesOf(metatype as Type, base, config) : [],
    );
  });
  return new RouteTable(routes, config.getVersioning());
}

function routesOf(controller: Type, base: string, config: ApplicationConfig): Route[] {
  const prototype = controller.prototype as Record<string, object>;
  const versioning = config.getVersioning();
  return new MetadataScanner().getAllMethodNames(prototype).flatMap((key) => {
    const handler = prototype[key] ?? {};
    const verb = verbOf(handler);
    if (verb === undefined) return [];
    const version = versionOf(handler) ?? versionOf(controller) ?? versioning?.defaultVersion;
    const versions = versioning && version ? ([version].flat() as Version[]) : undefined;
    const isInPath = versioning?.type === VersioningType.URI;
    const route = {
      name: `${controller.name}.${key}`,
      priority: priorityOn(handler) ?? priorityOn(controller) ?? 'normal',
      method: RequestMethod[verb],
      versions: isInPath || version === VERSION_NEUTRAL ? undefined : versions,
    };
    return pathsOf(controller)
      .flatMap((outer) => pathsOf(handler).map((inner) => joined(base, outer, inner)))
      .flatMap((path) =>
        versionSegments(versions, config).map((segment) =>
          joined(prefixFor(path, verb, config), segment, path),
        ),
      )
      .flatMap(patternsOf)
      .map((pattern) => ({ ...route, pattern }));
  });
}

function priorityOn(target: object): Route['priority'] | undefined {
  return Reflect.getMetadata(ROUTE_PRIORITY, target) as Route['priority'] | undefined;
}

function versionSegments(versions: Version[] | undefined, config: ApplicationConfig): string[] {
  const versioning = config.getVersioning();
  if (!versions || versioning?.type !== VersioningType.URI) return [''];
  const prefix = versioning.prefix === false ? '' : (versioning.prefix ?? 'v');
  return versions.map((version) => (version === VERSION_NEUTRAL ? '' : prefix + version));
}

function prefixFor(path: string, verb: RequestMethod, config: ApplicationConfig): string {
  const isExcluded = config
    .getGlobalPrefixOptions()
    .exclude?.some(
      ({ requestMethod, pathRegex }) =>
        (requestMethod === verb || requestMethod === RequestMethod.ALL) && pathRegex.test(path),
    );
  return isExcluded ? '' : config.getGlobalPrefix();
}

function joined(...parts: string[]): string {
  return `/${parts.join('/')}`.replace(/\/+/g, '/').replace(/(?<=.)\/$/, '');
}
