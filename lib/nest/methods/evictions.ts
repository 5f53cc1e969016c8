import type { ForwardReference } from '@nestjs/common';
import type { Call } from '../../core/call.js';
import { type Outcome, outcomeOf, unwrap } from '../../core/outcome.js';
import { show } from '../../core/util/show.js';
import { isObject } from '../../core/util/values.js';
import type { EvictsOptions } from '../decorators/evicts.decorator.js';
import type { BoundClass } from './bound-class.js';
import type { BoundMethod } from './bound-method.js';
import type { MethodSpec } from './method-spec.js';

/** A provider, as far as Nest has made it. */
export interface Provided {
  /** Absent for a value or a factory that is not known to have decorators. */
  readonly prototype: object | undefined;
  readonly bound: BoundClass | undefined;
  readonly instance: unknown;
}

/** What `@Evicts` was given on this method; with `level`, only in that wrapper. */
export function evictionsOf({ uses }: MethodSpec, level?: number): EvictsOptions[] {
  return uses
    .filter((use) => use.kind === 'eviction' && (level ?? use.level) === use.level)
    .map(({ inline }) => inline as EvictsOptions);
}

export function tokenOf({ provider }: EvictsOptions): unknown {
  const isForward = isObject(provider) && 'forwardRef' in provider;
  return isForward ? (provider as ForwardReference<() => unknown>).forwardRef() : provider;
}

/** Runs a write, and evicts when it has ended. */
export async function evictingAfter(
  call: Call,
  run: () => Promise<unknown>,
  evictions: readonly EvictsOptions[],
  owner: BoundClass,
): Promise<unknown> {
  let hasEnded = false;
  const evict = async (outcome: Outcome): Promise<void> => {
    const all = evictions.map((options) => evictFor(options, call, outcome, owner));
    await call.pipeline.host.holdShutdown(() => Promise.all(all));
  };
  call.aroundAttempts((attempt) => {
    const work = attempt();
    // A write that goes on after its timeout may commit after a read has filled the cache again.
    void outcomeOf(work).then((outcome) => (hasEnded ? evict(outcome) : undefined));
    return work;
  });
  const outcome = await outcomeOf(run());
  hasEnded = true;
  // Otherwise an open circuit would take away the stale results that its outage needs.
  if (outcome.ok || call.attemptsStarted > 0) await evict(outcome);
  return unwrap(outcome);
}

async function evictFor(
  options: EvictsOptions,
  { invocation, pipeline }: Call,
  outcome: Outcome,
  owner: BoundClass,
): Promise<void> {
  const providers = options.provider
    ? owner.providersOf(tokenOf(options))
    : [{ bound: owner, instance: invocation?.instance }];
  const readers = providers.flatMap(({ bound, instance }) =>
    [...(bound?.methods.values() ?? [])]
      .filter(({ spec }) => spec.key === options.method)
      .map((method): [BoundMethod, object] => [method, isObject(instance) ? instance : {}]),
  );
  let isDone = false;
  await pipeline.host.notify(async () => {
    if (!options.args) return;
    const args: unknown = await options.args({ args: invocation?.args ?? [], outcome });
    if (!Array.isArray(args))
      throw new TypeError(`The args of @Evicts must give an array, found ${show(args)}`);
    await Promise.all(readers.map(([method, instance]) => method.evict(instance, args)));
    isDone = true;
  }, undefined);
  if (!isDone) await Promise.all(readers.map(([method]) => method.evictAll()));
}
