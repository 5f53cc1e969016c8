import type { ConfigProblem } from '../core/errors.js';
import { toMilliseconds } from '../core/time/duration.js';
import type { PipelineSettings } from '../pipeline/define/checked-pipeline.js';
import { type StrategyKind, typeOf } from '../pipeline/define/strategy-types.js';
import type { ResolvedPipeline, ResolvedStrategy } from '../pipeline/resolve/resolved-pipeline.js';
import { Engine } from '../pipeline/run/engine.js';
import type { RetryDelayArguments, RetrySettings } from '../strategies/retry/retry.options.js';

// A simulation must not reach the application's real services, and its calls have no arguments.

/** Why each kind of strategy is left out. */
const LEFT_OUT: Readonly<Record<string, string>> = {
  cache: 'its cache is left out, as if no two calls were alike',
  dedupe: 'its dedupe is left out, as if no two calls were alike',
  chaos: 'its chaos is left out',
};

/** Options that run the user's code for its effects, or would make a run differ from the last. */
const EFFECTS = /^(on[A-Z]|actionGenerator$|fallbackAction$|method$|manualControl$|randomizer$)/;

/** The pipeline as it is simulated. */
export function forSimulation(resolved: ResolvedPipeline): ResolvedPipeline {
  const links = resolved.links.flatMap((link): (ResolvedStrategy | Engine)[] => {
    if (link instanceof Engine || link.isCustom) return [link];
    if (link.kind in LEFT_OUT) return [];
    const options = Object.entries(link.options).filter(([key]) => !EFFECTS.test(key));
    const delays = link.kind === 'retry' && delaysOnTheClock(link.options as RetrySettings);
    const { create } = typeOf(link.kind as StrategyKind).build({
      ...Object.fromEntries(options),
      ...delays,
    });
    return [{ ...link, create }];
  });
  const settings: PipelineSettings = { partitionBy: undefined, release: false };
  return { ...resolved, ...settings, links };
}

/** Above 0, yet too short to move the clock. */
const INSTANT = 1e-300;

/** Retries without a delay wait for Node's event loop, where the virtual clock would run past them. */
function delaysOnTheClock({ delay, maxDelay, delayGenerator }: RetrySettings): object {
  const nonZero = (ms: number): number => (ms === 0 ? INSTANT : ms);
  return {
    delay: typeof delay === 'number' ? nonZero(delay) : delay.map(nonZero),
    ...(delay === 0 && { backoffType: 'constant' }),
    ...(maxDelay === 0 && { maxDelay: INSTANT }),
    ...(delayGenerator && {
      delayGenerator: async (args: RetryDelayArguments) =>
        nonZero(toMilliseconds((await delayGenerator(args)) ?? -1)),
    }),
  };
}

/** A pipeline that is already built has a real clock, real state and real fallbacks. */
export function liveParts({ declared, engine, strategies }: ResolvedPipeline): ConfigProblem[] {
  if (strategies.every(({ owner }) => owner.services === engine.services)) return [];
  const message =
    'includes a pipeline that is already built, which cannot be simulated; give its definition in `pipelines`, and include it by name';
  return [{ path: declared.path, message }];
}

export function notesOn({ declared, strategies, partitionBy }: ResolvedPipeline): string[] {
  const notes = strategies.flatMap(({ kind, isCustom }) =>
    isCustom ? [] : (LEFT_OUT[kind] ?? []),
  );
  if (partitionBy) notes.push('all of its calls are in one partition');
  return [...new Set(notes)].map((note) => `${declared.name}: ${note}`);
}
