import type { ConfigProblem } from '../../core/errors.js';
import { NEEDS_KEY } from '../../core/results/call-keys.js';
import { joinPath } from '../../core/schema/check.js';
import type { SettingsOf } from '../../core/schema/section.js';
import type { STRATEGY_TYPES, StrategyKind } from '../define/strategy-types.js';
import type { Engine } from '../run/engine.js';
import type { ResolvedStrategy } from '../run/running-strategy.js';

export interface Findings {
  readonly problems: ConfigProblem[];
  /** Settings that are legal, but cannot do what they seem meant to. */
  readonly warnings: ConfigProblem[];
}

const NEEDS_STORE =
  'needs a store, or each replica would keep state of its own; define the pipeline in a ' +
  'ResilienceModule with store: new RedisStore(client), or new MemoryStore() in development';

export type SettingsOfKind<Kind extends StrategyKind> = SettingsOf<
  (typeof STRATEGY_TYPES)[Kind]['schema']
>;

/** The settings of each step of one kind. */
export function settingsOf<Kind extends StrategyKind>(
  strategies: readonly ResolvedStrategy[],
  kind: Kind,
): SettingsOfKind<Kind>[] {
  return strategies
    .filter(({ strategy }) => strategy.kind === kind)
    .map(({ strategy }) => strategy.options as SettingsOfKind<Kind>);
}

/** Finds what is wrong between strategies that are each valid. */
export function review(
  engine: Engine,
  strategies: readonly ResolvedStrategy[],
  path: string,
): Findings {
  const findings: Findings = { problems: [], warnings: [] };
  const note = (list: keyof Findings, key: string, message: string): void =>
    void findings[list].push({ path: joinPath(path, [key]), message });

  for (const [index, outer] of strategies.entries()) {
    // A pair that one other pipeline owns is that pipeline's to report.
    const inner = strategies
      .slice(index + 1)
      .filter(({ owner }) => owner === engine || owner !== outer.owner);
    const direct = inner.filter(({ id, strategy }) => id === strategy.kind);
    const [timeout] = settingsOf(direct, 'timeout').flatMap(({ timeout }) => finite(timeout));
    const [total] = settingsOf([outer], 'totalTimeout').flatMap(({ timeout }) => finite(timeout));
    const [breaker] = settingsOf([outer], 'circuitBreaker');
    const [retry] = settingsOf(direct, 'retry');
    const [hedging] = settingsOf(direct, 'hedging');
    const own = outer.owner === engine ? [outer] : [];
    const [chaos] = settingsOf(own, 'chaos');
    const [limiter] = settingsOf(own, 'rateLimiter');
    const [bulkhead] = settingsOf(own, 'bulkhead');

    const sharedAt = outer.owner === engine ? sharedOption(outer) : undefined;
    if (sharedAt && !engine.services.store) note('problems', sharedAt, NEEDS_STORE);
    if (chaos && !(chaos.latency ?? chaos.fault ?? chaos.outcome ?? chaos.behavior)) {
      note('warnings', 'chaos', 'injects nothing; give it a latency, fault, outcome or behavior');
    }
    if (limiter?.burst && limiter.algorithm !== 'token-bucket') {
      note('warnings', 'rateLimiter.burst', "has no effect unless algorithm is 'token-bucket'");
    }
    for (const queue of [limiter, bulkhead]) {
      if (!queue?.queueTimeout || queue.queueLimit > 0) continue;
      note(
        'warnings',
        `${outer.strategy.kind}.queueTimeout`,
        'has no effect while queueLimit is 0',
      );
    }
    if (total && hedging) {
      const [last = 0] = finite(hedging.delay).map((delay) => delay * hedging.maxHedgedAttempts);
      const message = `the last hedge would start after ${last} ms, past the totalTimeout of ${total} ms`;
      if (last >= total) note('warnings', 'hedging.delay', message);
    }
    if (total && timeout && timeout > total) {
      const fix = 'lower it, or raise totalTimeout';
      note('problems', 'timeout', `${timeout} ms is above the totalTimeout of ${total} ms; ${fix}`);
    }
    if (total && retry && retry.maxRetryAttempts > 0 && !retry.useJitter && !retry.delayGenerator) {
      const delay = Math.min([retry.delay].flat()[0] ?? 0, retry.maxDelay ?? Infinity);
      const message = `${delay} ms does not fit in the totalTimeout of ${total} ms, so nothing is retried`;
      if (delay >= total) note('warnings', 'retry.delay', message);
    }
    if (
      breaker &&
      timeout &&
      !breaker.consecutiveFailures &&
      breaker.samplingDuration < 2 * timeout
    ) {
      const message = `${breaker.samplingDuration} ms is shorter than two attempt timeouts of ${timeout} ms, so hanging calls may never open the circuit`;
      note('warnings', 'circuitBreaker.samplingDuration', message);
    }
    if (breaker?.slowCallDuration && timeout && breaker.slowCallDuration >= timeout) {
      const message = `no call can take ${breaker.slowCallDuration} ms under a timeout of ${timeout} ms`;
      note('warnings', 'circuitBreaker.slowCallDuration', message);
    }
  }
  return findings;
}

/** For a pipeline whose calls will have no default key. */
export function missingKeys(
  strategies: readonly ResolvedStrategy[],
  path: string,
): ConfigProblem[] {
  return (['cache', 'dedupe'] as const)
    .filter((kind) => settingsOf(strategies, kind).some(({ key }) => !key))
    .map((kind) => ({ path: joinPath(path, [kind, 'key']), message: NEEDS_KEY }));
}

/** The path of the option by which the step asks for shared state, if it does. */
function sharedOption({ strategy: { kind, options } }: ResolvedStrategy): string | undefined {
  const { shared, budget } = options as { shared?: unknown; budget?: { shared?: unknown } };
  if (/^(circuitBreaker|rateLimiter|bulkhead)$/.test(kind) && shared) return `${kind}.shared`;
  return /^(retry|hedging)$/.test(kind) && budget?.shared ? `${kind}.budget.shared` : undefined;
}

function finite(value: unknown): number[] {
  return typeof value === 'number' && value !== Infinity ? [value] : [];
}
