import type { Host } from '../../core/host.js';
import { failure, type Outcome, success } from '../../core/outcome.js';
import { retain } from '../../core/results/release.js';
import type { StrategyContext } from '../../core/strategy-context.js';
import { toMilliseconds } from '../../core/time/duration.js';
import { isPlainObject, valueOf } from '../../core/util/values.js';
import { ChaosError } from './chaos-error.js';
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

/** One kind of chaos. An outcome from `inject` stands in for the attempt. */
export interface Injection {
  readonly kind: string;
  readonly trigger: ChaosTrigger;
  inject(args: Arguments): Promise<Outcome | void>;
}

/** The kinds that are configured, in the order they are drawn. */
export function injectionsOf(settings: ChaosSettings, host: Host): Injection[] {
  const hostFor = (kind: string): Host => host.named(settings.name ?? `Chaos.${kind}`);
  return [
    latency(settings, hostFor('Latency')),
    fault(settings, hostFor('Fault')),
    outcome(settings, hostFor('Outcome')),
    behavior(settings, hostFor('Behavior')),
  ].filter((injection) => injection !== undefined);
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

function latency(
  { latency: own, onLatencyInjected }: ChaosSettings,
  host: Host,
): Injection | undefined {
  const delay = (picker(own?.choices) ?? own?.delay) as ChaosLatencyOptions['delay'];
  return (
    own && {
      kind: 'latency',
      trigger: own,
      async inject(args) {
        const { context } = args;
        const latency = toMilliseconds((await valueOf(delay, args)) ?? 0);
        if (latency <= 0) return;
        host.emit('Chaos.OnLatency', 'Information', context, { latency });
        await host.wait(latency, context);
        void host.notify(own.onLatencyInjected ?? onLatencyInjected, { context, latency });
      },
    }
  );
}

function fault({ fault: own, onFaultInjected }: ChaosSettings, host: Host): Injection | undefined {
  const choices = own?.choices?.map(
    (choice) => choice && { ...choice, value: errorSource(choice.value) },
  );
  const error = picker(choices) ?? errorSource(own?.error ?? own);
  return (
    own && {
      kind: 'fault',
      trigger: own,
      async inject(args) {
        const { context } = args;
        const fault: unknown = await valueOf<unknown, Arguments>(error, args);
        if (fault === undefined || fault === null) return undefined;
        host.emit('Chaos.OnFault', 'Information', context, { fault });
        void host.notify(own.onFaultInjected ?? onFaultInjected, { context, fault });
        return failure(fault);
      },
    }
  );
}

function outcome(
  { outcome: own, onOutcomeInjected }: ChaosSettings,
  host: Host,
): Injection | undefined {
  const source = picker(own?.choices) ?? retain(own?.result);
  return (
    own && {
      kind: 'outcome',
      trigger: own,
      async inject(args) {
        const { context } = args;
        const result = await valueOf(source, args);
        if (result === undefined && typeof source === 'function') return undefined;
        const outcome = success(result);
        host.emit('Chaos.OnOutcome', 'Information', context, { outcome });
        void host.notify(own.onOutcomeInjected ?? onOutcomeInjected, { context, outcome });
        return outcome;
      },
    }
  );
}

function behavior(
  { behavior: own, onBehaviorInjected }: ChaosSettings,
  host: Host,
): Injection | undefined {
  return (
    own && {
      kind: 'behavior',
      trigger: own,
      async inject(args) {
        const { context } = args;
        await own.action(args);
        host.emit('Chaos.OnBehavior', 'Information', context, {});
        void host.notify(own.onBehaviorInjected ?? onBehaviorInjected, { context });
      },
    }
  );
}
