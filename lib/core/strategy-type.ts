import type { z } from 'zod';
import type { ResilienceEventData } from './events/events.js';
import type { Host } from './host.js';
import type { Bounds, BoundsQuery } from './limits/bounds.js';
import type { Services } from './services.js';
import type { Terms } from './store/peers.js';
import type { StrategyInstance } from './strategy.js';

/** Options that every strategy takes. */
export interface StrategyOptions {
  /** Names the strategy in events, logs and metrics. @default the name of the strategy's type */
  name?: string;
}

/** Options that every strategy with state takes. */
export interface StatefulOptions extends StrategyOptions {
  /**
   * `false` gives all partitions the same state, such as one circuit beside a quota for each tenant.
   *
   * @remarks
   * The endpoints of an HTTP client then share it too. For a retry, the state is its `budget`. A cache
   * or a dedupe then gives one partition's result to another, so its key must tell them apart.
   *
   * @default true
   */
  partitioned?: boolean;
}

/** What holds for every strategy of a type. */
export interface TypeTraits {
  /** It starts the attempts of a call, so each of them may go to a different endpoint. */
  readonly startsAttempts?: boolean;
  /** Those attempts may run at the same time. */
  readonly overlapsAttempts?: boolean;
  /** Its timers only delay a call, so a test may skip them. */
  readonly waits?: boolean;
  /** Its timers end a call, so a test must not skip them. */
  readonly setsDeadlines?: boolean;
  /** It can turn a call away, so a consumer may lose the message. */
  readonly refuses?: boolean;
  /** It admits only so many calls, at once or in a period. */
  readonly limits?: boolean;
}

/** What follows from a strategy's settings. */
export interface SettingsTraits {
  /** Each partition gets an instance of its own. */
  readonly partitioned?: boolean;
  /** It refuses nothing, whatever its state, unless it is isolated by hand. */
  readonly observes?: boolean;
  /** It may run the call more than once. */
  readonly repeats?: boolean;
  /** It can keep a call waiting in a queue. */
  readonly queues?: boolean;
  /** Its queue moves only when other calls end, and nothing of its own ends the wait. */
  readonly waitsWithoutLimit?: boolean;
  /** It gives one result to several callers, which rules out streams. */
  readonly reusesResults?: boolean;
  /** It has no `key`, and so works only where calls have a default one. */
  readonly needsKey?: boolean;
  /** Its default key goes to other processes, which must know the method's instance by one name. */
  readonly needsInstanceName?: boolean;
  /** The option, such as `budget.shared`, that asks for state in the store. */
  readonly sharedBy?: string | undefined;
  /** The options by which it judges that state, on which replicas should agree. */
  readonly sharedTerms?: Terms | undefined;
  /** The method of the decorated class that it calls. */
  readonly callsMethod?: string | undefined;
  /** It answers with a fixed value. */
  readonly givesValue?: boolean;
  /** The most attempts that it lets run at once. */
  readonly concurrencyLimit?: number;
  /** Its limit moves by itself. */
  readonly adapts?: boolean;
  /** The time that it allows a whole call, or one attempt, if that is a fixed number. */
  readonly callLimit?: number | undefined;
  readonly attemptLimit?: number | undefined;
  /** The kinds of chaos that it injects. `rate` is absent where a function decides it. */
  readonly injects?: readonly { kind: string; rate?: number | undefined }[];
}

/** A remark on a strategy's settings: a warning, unless it `stopsStartUp`. */
export interface Finding {
  /** The option that it is about; absent for the strategy as a whole. */
  readonly option?: string;
  readonly message: string;
  readonly stopsStartUp?: boolean;
}

/** The pipeline that owns a strategy, and the application that it is in. */
export interface Surroundings {
  readonly pipeline: string | undefined;
  readonly services: Services;
  /** Whether any strategy of the pipeline sets a deadline. */
  readonly hasTimeout: boolean;
}

/** Finds settings that are each valid, but cannot work together or beside a timeout. */
export interface Review {
  alone?(surroundings: Surroundings): Iterable<Finding>;
  insideTotalTimeout?(ms: number): Iterable<Finding>;
  aroundTimeout?(ms: number): Iterable<Finding>;
}

/** A strategy whose options are valid. It has no state yet. */
export interface CheckedStrategy {
  /** Matches it to its state on a reload: its kind, prefixed by its position if from a builder. */
  readonly id: string;
  readonly kind: string;
  readonly name: string;
  readonly options: object;
  /** Absent for a user's own strategy. */
  readonly type: StrategyType | undefined;
  readonly traits: TypeTraits & SettingsTraits;
  readonly review: Review;
  /** @param previous The instance that a reload replaces, whose state the new one takes over. */
  create(this: void, host: Host, previous?: StrategyInstance): StrategyInstance;
}

/** All that is known of one built-in strategy. The rest of the library asks this, and never tests a `kind`. */
export interface StrategyType<
  Settings extends StrategyOptions = StrategyOptions,
  Instance extends StrategyInstance = StrategyInstance,
> {
  /** Its key in a definition. */
  readonly kind: string;
  readonly name: string;
  /** Turns options as users write them into settings: checked, complete, and in milliseconds. */
  readonly schema: z.ZodType<Settings | undefined>;
  create(settings: Settings, host: Host, previous: Instance | undefined): Instance;
  readonly traits?: TypeTraits;
  traitsFor?(settings: Settings): SettingsTraits;
  review?(settings: Settings): Review;
  /** The settings as `describe()` and the dashboard may show them. @default all of them */
  describe?(settings: Settings): object;
  /** For `check`: the longest call, and the most attempts. @default those of the strategies inside */
  bounds?(settings: Settings, query: BoundsQuery): Bounds;
  /**
   * For `simulate`, which must reach no real service and give the same result each time: the settings
   * to change, or a sentence on why the strategy is left out. Observers are dropped in any case.
   */
  simulated?(settings: Settings): object | string;
  /** For the dashboard: the options that have no effect, given the others. */
  unusedOptions?(settings: Settings): Iterable<string>;
  /** For the dashboard: the options that hold the application's own data, and are never shown. */
  readonly privateOptions?: readonly string[];
  /** For the dashboard: what each of its events says about the pipeline. */
  readonly signs?: {
    [Name in keyof ResilienceEventData]?: 'covered' | 'injected' | 'cacheFailed' | 'wouldRefuse';
  };
}

export function checkedStrategy(type: StrategyType, settings: StatefulOptions): CheckedStrategy {
  const traits = { ...type.traits, ...type.traitsFor?.(settings) };
  if (traits.observes) traits.refuses = false;
  return {
    id: type.kind,
    kind: type.kind,
    name: settings.name ?? type.name,
    options: type.describe?.(settings) ?? settings,
    type,
    traits: settings.partitioned === false ? { ...traits, partitioned: false } : traits,
    review: type.review?.(settings) ?? {},
    create: (host, previous) => type.create(settings, host, previous),
  };
}
