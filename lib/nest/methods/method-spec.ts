import type { StrategyKind } from '../../pipeline/define/strategy-types.js';
import { METHODS } from '../tokens.js';

export type Method = (this: unknown, ...args: unknown[]) => unknown;

export type ReturnKind = 'promise' | 'observable' | 'iterator';

/** One decorator on a method: a whole pipeline, a single strategy, or `@Evicts`. */
export interface Use {
  readonly kind: StrategyKind | 'pipeline' | 'eviction';
  readonly decorator: string;
  /** The pipeline that it names, if it does. */
  readonly name?: string;
  readonly inline?: unknown;
  /** The decorator on the class that this is a copy of. */
  readonly fromClass?: Use;
}

export interface AppliedUse extends Use {
  /** Which of our wrappers it is written at: an index into `MethodSpec.wrapped`. */
  readonly level: number;
}

/** All that our decorators have said about one method of one class. It holds no state. */
export interface MethodSpec {
  readonly prototype: object;
  readonly key: string | symbol;
  readonly uses: AppliedUse[];
  /**
   * What each of our wrappers wraps, innermost first: the method itself, and then any wrapper of
   * somebody else's that is written between two of our decorators.
   */
  readonly wrapped: Method[];
  /** Our outermost wrapper. */
  wrapper?: Method;
  /** What `@Returns` was given. */
  returns?: unknown;
  safeToRepeat?: boolean;
  readonly signalIndexes: number[];
  readonly contextIndexes: number[];
}

type Specs = Map<string | symbol, MethodSpec>;

function ownSpecs(prototype: object): Specs | undefined {
  return Reflect.getOwnMetadata(METHODS, prototype) as Specs | undefined;
}

export function specOf(prototype: object, key: string | symbol): MethodSpec {
  let specs = ownSpecs(prototype);
  if (!specs) Reflect.defineMetadata(METHODS, (specs = new Map() as Specs), prototype);
  let spec = specs.get(key);
  if (!spec)
    specs.set(
      key,
      (spec = { prototype, key, uses: [], wrapped: [], signalIndexes: [], contextIndexes: [] }),
    );
  return spec;
}

/** A class's own specs, then those that it inherits, nearest first. */
export function specsOf(prototype: object | null): MethodSpec[] {
  if (prototype === null) return [];
  const inherited = specsOf(Object.getPrototypeOf(prototype) as object | null);
  return [...(ownSpecs(prototype)?.values() ?? []), ...inherited];
}

export function classNameOf(prototype: object): string {
  return prototype.constructor?.name || 'Anonymous';
}

/** What `async` or `async *` says of a function, if it has either. */
export function declaredKindOf(method: Method | undefined): ReturnKind | undefined {
  const tag = Object.prototype.toString.call(method);
  if (tag === '[object AsyncGeneratorFunction]') return 'iterator';
  return tag === '[object AsyncFunction]' ? 'promise' : undefined;
}

/** Known from `@Returns`, `async`, `async *` or the declared return type, if at all. */
export function returnKindOf(
  { prototype, key, wrapped, returns }: MethodSpec,
  method = wrapped[0],
): ReturnKind | undefined {
  const declared = declaredKindOf(method);
  if (returns === undefined && declared) return declared;
  if (returns === Symbol.asyncIterator) return declared === 'promise' ? undefined : 'iterator';
  const type: unknown = returns ?? Reflect.getOwnMetadata('design:returntype', prototype, key);
  const members =
    typeof type === 'function' ? (type.prototype as Record<string, unknown>) : undefined;
  if (typeof members?.subscribe === 'function') return declared ? undefined : 'observable';
  return typeof members?.then === 'function' ? 'promise' : undefined;
}
