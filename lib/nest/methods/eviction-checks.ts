import { show } from '../../core/util/show.js';
import { closest } from '../../core/util/suggest.js';
import { isPlainObject } from '../../core/util/values.js';
import type { EvictsOptions } from '../decorators/evicts.decorator.js';
import type { BoundClass } from './bound-class.js';
import type { BoundMethod } from './bound-method.js';
import { evictionsOf, tokenOf } from './evictions.js';
import { classNameOf, type MethodSpec, returnKindOf, specsOf } from './method-spec.js';

const OPTIONS = ['method', 'provider', 'args'];

/** Mistakes in a method's `@Evicts`. */
export function evictionMistakes(spec: MethodSpec, owner: BoundClass): string[] {
  return evictionsOf(spec).flatMap((options) => {
    const isStream = (returnKindOf(spec) ?? 'promise') !== 'promise';
    const flaw = isStream
      ? 'needs a method that returns a Promise; use lastValueFrom'
      : (flawInOptions(options) ?? flawInTarget(options, owner));
    return flaw ? `@Evicts ${flaw}` : [];
  });
}

/** Not a mistake, since the provider may be loaded lazily, or be left out of a test. */
export function absentProviderWarnings({ spec, owner }: BoundMethod): string[] {
  return evictionsOf(spec)
    .filter((options) => !flawInOptions(options) && options.provider)
    .map(tokenOf)
    .filter((token) => owner.providersOf(token).length === 0)
    .map((token) => (typeof token === 'function' ? token.name : show(token)))
    .map(
      (name) =>
        `@Evicts names ${name}, which no module provides, so it removes nothing; give the token that it is provided under`,
    );
}

function flawInOptions(options: EvictsOptions): string | undefined {
  if (!isPlainObject(options) || typeof options.method !== 'string')
    return `expected { method: 'name' }, found ${show(options)}`;
  const unknown = Object.keys(options).find((key) => !OPTIONS.includes(key));
  if (unknown) return `has no option ${unknown}; expected one of ${OPTIONS.join(', ')}`;
  if (options.args !== undefined && typeof options.args !== 'function')
    return `expected a function as args, found ${show(options.args)}`;
  if ('provider' in options && !tokenOf(options))
    return 'has an undefined provider; if two files import each other, use forwardRef(() => Provider)';
  return undefined;
}

/** The token's own class counts too, so that a test may replace the provider with a plain fake. */
function flawInTarget(options: EvictsOptions, owner: BoundClass): string | undefined {
  const token = tokenOf(options);
  const provided = token ? owner.providersOf(token).map(({ prototype }) => prototype) : [];
  const own: unknown = typeof token === 'function' ? token.prototype : undefined;
  // A factory may make a subclass of its token, which is not known before it has run.
  const isOpen = provided.includes(undefined) && specsOf((own as object) ?? null).length === 0;
  const prototypes = (token ? [...provided, own] : [owner.prototype]).filter(Boolean) as object[];
  const cached = prototypes
    .flatMap(specsOf)
    .filter(({ uses }) => uses.some(({ kind }) => kind === 'cache' || kind === 'pipeline'))
    .map(({ key }) => String(key));
  if (isOpen || !prototypes[0] || cached.includes(options.method)) return undefined;
  const match = closest(options.method, cached);
  const fix = match ? `; did you mean ${match}?` : '';
  return `names ${show(options.method)}, but ${classNameOf(prototypes[0])} has no such method with @Cached or @Resilient${fix}`;
}
