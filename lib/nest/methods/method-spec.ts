import type { StrategyKind } from '../../pipeline/define/strategy-types.js';
import { METHODS } from '../tokens.js';

export type Method = (this: unknown, ...args: unknown[]) => unknown;

export type ReturnKind = 'promise' | 'observable';

/** One decorator on a method: a whole pipeline, or a single strategy. */
export interface Use {
  readonly kind: StrategyKind | 'pipeline';
  readonly decorator: string;
  /** The pipeline that it names, if it does. */
  readonly name?: string;
  readonly inline?: unknown;
}

/** All that our decorators have said about one method of one class. It holds no state. */
export interface MethodSpec {
  readonly prototype: object;
  readonly key: string | symbol;
  readonly uses: Use[];
  /** The method as it was before we wrapped it. */
  original?: Method;
  /** What `@Returns` was given. */
  returns?: unknown;
  idempotent?: boolean;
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
    specs.set(key, (spec = { prototype, key, uses: [], signalIndexes: [], contextIndexes: [] }));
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

/** Known from `@Returns`, `async` or the declared return type, if at all. */
export function returnKindOf({
  prototype,
  key,
  original,
  returns,
}: MethodSpec): ReturnKind | undefined {
  const isAsync = Object.prototype.toString.call(original) === '[object AsyncFunction]';
  if (returns === undefined && isAsync) return 'promise';
  const type: unknown = returns ?? Reflect.getOwnMetadata('design:returntype', prototype, key);
  const members =
    typeof type === 'function' ? (type.prototype as Record<string, unknown>) : undefined;
  if (typeof members?.subscribe === 'function') return isAsync ? undefined : 'observable';
  return typeof members?.then === 'function' ? 'promise' : undefined;
}
