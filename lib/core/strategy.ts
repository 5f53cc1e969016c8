import type { Context, ResilienceContext, StrategyContext } from './context.js';
import type { ResilienceEventData, Severity } from './events/events.js';
import type { Host } from './host.js';
import type { Clock } from './time/clock.js';

/** The rest of the pipeline. Each call of it is an attempt. It rejects, but never throws. */
export type Next<C = StrategyContext> = (context: C) => Promise<unknown>;

/** One layer of a pipeline, as `PipelineBuilder.addStrategy` takes it. */
export interface Strategy {
  /** The type of strategy, as `describe()` shows it. */
  readonly kind: string;
  /** Names this strategy in events. @default the kind */
  readonly name?: string;
  /** Shown by `describe()`. @default {} */
  readonly options?: object;
  /** Whether each partition gets an instance of its own. @default false */
  readonly partitioned?: boolean;
  /** Called once for each pipeline, or partition, that holds the strategy. */
  create(host: StrategyHost): StrategyExecutor;
}

/** A strategy at work, with whatever state it keeps. */
export interface StrategyExecutor {
  execute(next: Next, context: StrategyContext): Promise<unknown>;
}

/** What a pipeline lends to each of its strategies. */
export interface StrategyHost {
  /** The pipeline's name. */
  readonly pipeline: string | undefined;
  readonly clock: Clock;
  /** A number from 0 up to 1. */
  readonly random: () => number;
  /** Publishes an event. To add your own, augment `ResilienceEventData`. */
  emit<Name extends keyof ResilienceEventData>(
    name: Name,
    severity: Severity,
    context: ResilienceContext | undefined,
    data: ResilienceEventData[Name],
  ): void;
  /** Calls a user's observer, if there is one. Its failure is reported; this never rejects. */
  notify<Args>(observer: ((args: Args) => unknown) | undefined, args: Args): Promise<void>;
  /** Waits on the clock. Rejects on an abort; gives `false` at once if the application closes. */
  wait(ms: number, context: StrategyContext): Promise<boolean>;
}

export type CircuitState = 'closed' | 'open' | 'half-open' | 'isolated';

/** The part of a circuit that can be read and steered from outside. */
export interface CircuitHandle {
  readonly state: CircuitState;
  isolate(options?: { silent: boolean }): void;
  close(options?: { silent: boolean }): void;
}

/**
 * What would be lost with a partition: nothing (`idle`), recent history (`recent`), or something
 * that must not be, such as an open circuit or a held permit (`busy`).
 */
export type Retention = 'idle' | 'recent' | 'busy';

/** A built-in strategy at work: the public contract, and hooks for partitions and controls. */
export interface StrategyInstance {
  execute(next: Next<Context>, context: Context): Promise<unknown>;
  readonly circuit?: CircuitHandle;
  /** The calls that wait in it for a permit. */
  readonly queued?: number;
  retention?(): Retention;
  /** Called when a reload or an eviction drops the state. Calls in flight go on. */
  dispose?(): void;
}

/** The public contract, and a way to take over the state of the instance that a reload replaces. */
export interface CheckedStrategy<Instance extends StrategyInstance = StrategyInstance> {
  readonly kind: string;
  readonly name: string;
  readonly options: object;
  readonly partitioned: boolean;
  create(host: Host, previous?: Instance): Instance;
}
