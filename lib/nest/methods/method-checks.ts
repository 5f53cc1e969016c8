import { RequestMethod } from '@nestjs/common';
import type { ConfigProblem } from '../../core/errors.js';
import { NEEDS_SHARED_KEY, NO_STREAMS } from '../../core/results/call-keys.js';
import { withFacts } from '../../core/schema/problem-facts.js';
import type { CheckedStrategy } from '../../core/strategy-type.js';
import { show } from '../../core/util/show.js';
import { closest } from '../../core/util/suggest.js';
import type { ResolvedStrategy } from '../../pipeline/resolve/resolved-pipeline.js';
import { missingKeys, pathOf } from '../../pipeline/resolve/review.js';
import { verbOf } from '../metadata.js';
import type { BoundMethod } from './bound-method.js';
import { type MethodSpec, returnKindOf } from './method-spec.js';

const SAFE_METHODS = [RequestMethod.GET, RequestMethod.HEAD, RequestMethod.OPTIONS];

/** Mistakes in how a method is decorated, whatever its pipelines turn out to hold. */
export function checkDecorators(spec: MethodSpec, path: string): ConfigProblem[] {
  const { uses, signalIndexes, contextIndexes } = spec;
  const messages: string[] = [];
  if (uses.length === 0) {
    if (signalIndexes.length + contextIndexes.length > 0) {
      messages.push(
        '@Signal() and @CallContext() need a pipeline; add @Resilient or another decorator',
      );
    }
  } else if (!returnKindOf(spec)) {
    messages.push(
      'cannot tell whether it returns a Promise or an Observable; make it async, or add @Returns(Observable) or @Returns(Promise). For an async iterable, add @Returns(Symbol.asyncIterator)',
    );
  }
  for (const [index, { kind, decorator }] of uses.entries()) {
    if (kind === 'eviction' || uses.findIndex((use) => use.kind === kind) === index) continue;
    messages.push(
      `has @${decorator} twice; keep one. To use a strategy twice, define the pipeline with a builder function.`,
    );
  }
  return messages.map((message) => ({ path, message }));
}

/** Mistakes in running this method through these strategies. */
export function checkStrategies(
  method: BoundMethod,
  strategies: readonly ResolvedStrategy[],
): ConfigProblem[] {
  return [
    ...missingFallbacks(method, strategies),
    ...unsafeRepeats(method, strategies),
    ...unshareable(method, strategies),
    ...unnamedInstances(method, strategies),
  ];
}

/** A problem of the method, which whoever has added these strategies to it has brought about. */
export function causedBy(
  strategies: readonly ResolvedStrategy[],
  { name }: BoundMethod,
  message: string,
): ConfigProblem {
  return withFacts({ path: name, message }, { causes: strategies.map(pathOf) });
}

function missingFallbacks(
  bound: BoundMethod,
  strategies: readonly ResolvedStrategy[],
): ConfigProblem[] {
  return strategies.flatMap((strategy) => {
    const message = flawOfFallback(bound, strategy.traits.callsMethod);
    return message ? causedBy([strategy], bound, message) : [];
  });
}

function flawOfFallback({ owner, spec }: BoundMethod, method?: string): string | undefined {
  if (method === spec.key)
    return `is its own fallback method, so it could call itself forever. Name a different method as the fallback.`;
  const known = method === undefined ? [] : methodNames(owner.prototype);
  if (method === undefined || known.includes(method)) return undefined;
  const match = closest(method, known);
  const fix = match ? `did you mean ${match}?` : 'add it as a method, not as a property';
  return `the fallback method ${show(method)} does not exist; ${fix}`;
}

function unshareable(
  { name, spec, owner }: BoundMethod,
  strategies: readonly CheckedStrategy[],
): ConfigProblem[] {
  if ((returnKindOf(spec) ?? 'promise') === 'promise')
    return owner.singleton ? [] : missingKeys(strategies, name);
  return strategies
    .filter(({ traits }) => traits.reusesResults)
    .map(({ kind }) => ({ path: `${name}.${kind}`, message: NO_STREAMS }));
}

function unnamedInstances(
  { name, owner }: BoundMethod,
  strategies: readonly CheckedStrategy[],
): ConfigProblem[] {
  const needy = strategies.find(({ traits }) => traits.needsInstanceName);
  if (!needy || !owner.singleton || owner.instanceNames?.cover(owner.prototype) !== false)
    return [];
  return [{ path: `${name}.${needy.kind}.key`, message: NEEDS_SHARED_KEY }];
}

function unsafeRepeats(
  method: BoundMethod,
  strategies: readonly ResolvedStrategy[],
): ConfigProblem[] {
  const verb = typeof method.handler === 'function' ? verbOf(method.handler) : undefined;
  if (verb === undefined || SAFE_METHODS.includes(verb)) return [];
  const repeaters = strategies.filter(({ traits }) => traits.repeats);
  if (repeaters.length === 0 || method.isSafeToRepeat) return [];
  const message = `a retry or hedge would run this ${RequestMethod[verb]} handler more than once; add @SafeToRepeat() if that is safe (it was formerly named @Idempotent())`;
  return [causedBy(repeaters, method, message)];
}

function methodNames(prototype: object | null): string[] {
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return [];
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([name, { value }]) => typeof value === 'function' && name !== 'constructor')
    .map(([name]) => name);
  return [...own, ...methodNames(Object.getPrototypeOf(prototype) as object | null)];
}
