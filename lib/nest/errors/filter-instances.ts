import type { ArgumentsHost, ExceptionFilter, Type } from '@nestjs/common';
import { ContextIdFactory, ModuleRef } from '@nestjs/core';
import { read } from '../../core/failure/read.js';
import { isObject } from '../../core/util/values.js';
import type { NestModule } from '../discovery.js';
import { MappingFilter } from './mapping.filter.js';

/** A filter, or the token under which a module holds one. */
export interface Entry {
  readonly filter: unknown;
  readonly module?: NestModule | undefined;
}

export function entriesOf(filters: readonly unknown[], module?: NestModule): Entry[] {
  return filters.map((filter) => ({ filter, module }));
}

/** Nest asks the last filter first, and passes over one that it cannot make for the request. */
export async function instancesOf(
  entries: readonly Entry[],
  host: ArgumentsHost,
): Promise<ExceptionFilter[]> {
  const request: unknown = host.getArgByIndex(host.getType<string>() === 'graphql' ? 2 : 0);
  const instanceOf = async ({ filter, module }: Entry): Promise<unknown> => {
    if (typeof filter === 'object' || !module) return filter;
    const ref = module.providers.get(ModuleRef)?.instance as ModuleRef;
    const contextId = ContextIdFactory.getByRequest(isObject(request) ? request : {});
    return ref.resolve(filter as Type, contextId);
  };
  const found = await Promise.all(entries.map((it) => instanceOf(it).catch(() => undefined)));
  return found
    .filter((it): it is ExceptionFilter => typeof read(it, 'catch') === 'function')
    .filter((it) => !(it instanceof MappingFilter))
    .reverse();
}
