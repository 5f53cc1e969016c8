import type { ForwardReference, InjectionToken } from '@nestjs/common';
import type { Outcome } from '../../core/outcome.js';
import type { Awaitable } from '../../core/util/values.js';
import { addUse } from '../methods/wrap-method.js';

/** A write that has ended. */
export interface EvictsArguments<Args extends readonly unknown[] = readonly unknown[]> {
  /** The arguments of the writing method. */
  readonly args: Args;
  readonly outcome: Outcome;
}

export interface EvictsOptions<Args extends readonly unknown[] = readonly unknown[]> {
  /** The name of the cached method. Required. */
  method: string;
  /**
   * The class or token of the provider that has that method. Use `forwardRef` if the two files import
   * each other.
   *
   * @default the instance that writes
   */
  provider?: InjectionToken | ForwardReference;
  /**
   * Gives the arguments with which the cached method would read what was written.
   *
   * @remarks
   * Its `key` and `partitionBy` are then asked, in the async context of the write. If any of them
   * throws, that is reported as for an observer, and all entries are removed.
   *
   * @default none: all entries of that method's cache are removed
   */
  args?: (write: EvictsArguments<Args>) => Awaitable<readonly unknown[]>;
}

/**
 * Removes a cached method's entry once this method has ended, and before its caller goes on. That holds
 * after a failure or a timeout too, since the write may have happened.
 *
 * @remarks
 * Write it above `@Transactional`, so that it follows the commit. Among our own decorators its place
 * makes no difference, and a method may have several. The method must return a promise. Work that goes
 * on after a timeout evicts again when it ends. A call that was refused evicts nothing.
 *
 * @example
 * `@Evicts({ method: 'find', args: ({ args: [id] }) => [id] }) async rename(id: number) {}`
 */
export function Evicts<Args extends readonly unknown[] = readonly unknown[]>(
  options: EvictsOptions<Args>,
): MethodDecorator {
  return (prototype, key, descriptor) =>
    addUse({ decorator: 'Evicts', kind: 'eviction', inline: options }, prototype, key, descriptor);
}
