import { isRefusal } from '../../core/failure/causes.js';
import type { Host } from '../../core/host.js';
import { failure, type Outcome, outcomeOf, success } from '../../core/outcome.js';
import { retain } from '../../core/results/release.js';
import type { Next, StrategyHost } from '../../core/strategy.js';
import type { StrategyContext } from '../../core/strategy-context.js';
import { toMilliseconds } from '../../core/time/duration.js';
import { isPlainObject, valueOf } from '../../core/util/values.js';
import { ChaosError, lostAnswerError } from './chaos-error.js';
import type {
  ChaosArguments,
  ChaosFault,
  ChaosGenerator,
  ChaosLatencyOptions,
  ChaosTrigger,
  WeightedChoice,
} from './chaos.options.js';
import type { ChaosSettings } from './chaos.schema.js';
import { weighted } from './weighted.js';

type Arguments = ChaosArguments & { readonly context: StrategyContext };

/** An outcome that it gives stands in for the attempt, and so does an error after it has run `next`. */
type Inject = (args: Arguments, next: Next) => Promise<Outcome | void>;

/** One kind of chaos. */
export interface Injection {
  readonly kind: string;
  readonly trigger: ChaosTrigger;
  readonly inject: Inject;
}

const NAMES = {
  latency: 'Latency',
  fault: 'Fault',
  outcome: 'Outcome',
  behavior: 'Behavior',
  lostAnswer: 'LostAnswer',
};

/** The kinds that are configured, in the order they are drawn. */
export function injectionsOf(settings: ChaosSettings, host: Host): Injection[] {
  return Object.entries(NAMES).flatMap(([key, name]) => {
    const kind = key as keyof typeof NAMES;
    const trigger = settings[kind];
    const own = host.named(settings.name ?? `Chaos.${name}`);
    return trigger ? { kind, trigger, inject: INJECTORS[kind](settings, own) } : [];
  });
}

/** Picks among the choices of a kind, if it has any. One that is `false` is left out. */
function picker<T>(
  choices: readonly ({ value?: T; weight: number } | undefined)[] | undefined,
): ChaosGenerator<T | undefined> | undefined {
  return (
    choices && weighted(choices.filter((choice) => choice !== undefined) as WeightedChoice<T>[])
  );
}

/** Makes a fault given as data anew each time, since callers may annotate what they catch. */
function errorSource(fault: unknown): unknown {
  if (!isPlainObject(fault)) return fault;
  const { message, code, status } = fault as ChaosFault;
  return () => new ChaosError(message, { code, status });
}

const INJECTORS = { latency, fault, outcome, behavior, lostAnswer };

function latency({ latency: own, onLatencyInjected }: ChaosSettings, host: StrategyHost): Inject {
  const delay = (picker(own?.choices) ?? own?.delay) as ChaosLatencyOptions['delay'];
  return async (args) => {
    const { context } = args;
    const latency = toMilliseconds((await valueOf(delay, args)) ?? 0);
    if (latency <= 0) return;
    host.emit('Chaos.OnLatency', 'Information', context, { latency });
    await host.wait(latency, context);
    void host.notify(own?.onLatencyInjected ?? onLatencyInjected, { context, latency });
  };
}

function fault({ fault: own, onFaultInjected }: ChaosSettings, host: StrategyHost): Inject {
  const choices = own?.choices?.map((it) => it && { ...it, value: errorSource(it.value) });
  const error = picker(choices) ?? errorSource(own?.error ?? own);
  return async (args) => {
    const { context } = args;
    const fault: unknown = await valueOf<unknown, Arguments>(error, args);
    if (fault === undefined || fault === null) return undefined;
    host.emit('Chaos.OnFault', 'Information', context, { fault });
    void host.notify(own?.onFaultInjected ?? onFaultInjected, { context, fault });
    return failure(fault);
  };
}

function outcome({ outcome: own, onOutcomeInjected }: ChaosSettings, host: StrategyHost): Inject {
  const source = picker(own?.choices) ?? retain(own?.result);
  return async (args) => {
    const { context } = args;
    const result = await valueOf(source, args);
    if (result === undefined && typeof source === 'function') return undefined;
    const outcome = success(result);
    host.emit('Chaos.OnOutcome', 'Information', context, { outcome });
    void host.notify(own?.onOutcomeInjected ?? onOutcomeInjected, { context, outcome });
    return outcome;
  };
}

function behavior(settings: ChaosSettings, host: StrategyHost): Inject {
  const { behavior: own, onBehaviorInjected } = settings;
  return async (args) => {
    const { context } = args;
    await own?.action(args);
    host.emit('Chaos.OnBehavior', 'Information', context, {});
    void host.notify(own?.onBehaviorInjected ?? onBehaviorInjected, { context });
  };
}

function lostAnswer({ lostAnswer: own, onAnswerLost }: ChaosSettings, host: StrategyHost): Inject {
  return async ({ context }, next) => {
    const outcome = await outcomeOf(next(context));
    if (!outcome.ok && (context.aborted || isRefusal(outcome.error))) throw outcome.error;
    context.discard(outcome);
    const fault = lostAnswerError();
    host.emit('Chaos.OnLostAnswer', 'Information', context, { fault });
    void host.notify(own?.onAnswerLost ?? onAnswerLost, { context, fault });
    throw fault;
  };
}
