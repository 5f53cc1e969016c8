import type { ModulesContainer } from '@nestjs/core';
import { safely } from '../../core/failure/read.js';
import { isThenable } from '../../core/util/values.js';
import { providersOf, providersOfClass } from '../discovery.js';
import { warnOfMissing } from '../private-parts.js';
import { mappable } from './mappable.js';
import { toTransportException } from './transport-exceptions.js';

type Resolve = (this: unknown, ...args: unknown[]) => unknown;

/** What we use of graphql's `GraphQLSchema`. */
interface Schema {
  getTypeMap(): Record<string, { getFields?(): Record<string, { resolve?: Resolve }> }>;
}

const mapping = new WeakSet<Resolve>();

/**
 * Maps the errors of every resolver in the application's schemas. Nest runs neither interceptors nor
 * filters for a field resolver unless it is asked to, and the client would get the pipeline's name.
 */
export function mapFieldErrors(modules: ModulesContainer): void {
  const hosts = providersOfClass(modules, 'GraphQLSchemaHost');
  if (hosts.length === 0 && providersOf(modules, 'GqlModuleOptions').length > 0) {
    warnOfMissing(
      'The provider GraphQLSchemaHost',
      "a field resolver's error is not mapped, and tells the client its pipeline's name",
    );
  }
  const types = hosts.flatMap(({ wrapper }) => {
    // A federation's gateway has no schema.
    const schema = safely(() => (wrapper.instance as { schema: Schema }).schema);
    return Object.entries(schema?.getTypeMap() ?? {});
  });
  for (const [name, type] of types) {
    // The types of introspection belong to all schemas of the process.
    if (name.startsWith('__')) continue;
    for (const field of Object.values(type.getFields?.() ?? {})) {
      if (field.resolve && !mapping.has(field.resolve)) field.resolve = mapped(field.resolve);
    }
  }
}

function mapped(resolve: Resolve): Resolve {
  const wrapper: Resolve = function (...args) {
    try {
      return guarded(resolve.apply(this, args));
    } catch (error) {
      return fail(error);
    }
  };
  mapping.add(wrapper);
  return wrapper;
}

/** GraphQL takes a list of promises too, and reports an error that is returned, as DataLoader's are. */
function guarded(result: unknown): unknown {
  if (Array.isArray(result)) return result.some(mayFail) ? result.map(guarded) : result;
  if (!mayFail(result)) return result;
  return isThenable(result) ? Promise.resolve(result).then(guarded, fail) : fail(result);
}

function mayFail(value: unknown): boolean {
  return isThenable(value) || (value instanceof Error && mappable(value) !== undefined);
}

function fail(error: unknown): Promise<never> {
  const ours = mappable(error);
  if (!ours) throw error;
  return toTransportException('graphql', ours).then((exception) => Promise.reject(exception));
}
