import type { InjectionToken } from '@nestjs/common';
import * as z from 'zod';
import type { ConfigProblem } from '../core/errors.js';
import type { Classify } from '../core/failure/classify.js';
import * as field from '../core/schema/fields.js';
import { section, type SettingsOf } from '../core/schema/section.js';
import type { ResilienceStore } from '../core/store/store.js';
import type { Clock } from '../core/time/clock.js';
import { isObject, isPlainObject } from '../core/util/values.js';
import type { PipelineDefinition } from '../pipeline/define/definition.js';
import { clockField } from '../pipeline/standalone.js';
import { type PropagationOptions, propagationSchema } from './propagation/propagation.options.js';
import { type ShutdownOptions, shutdownSchema } from './shutdown.options.js';
import { type TelemetryOptions, telemetrySchema } from './telemetry/telemetry.options.js';

/**
 * The application-wide switch for chaos.
 *
 * @remarks
 * While chaos is enabled, every call is timed, so that an experiment from `setChaos` can report the
 * 30 to 60 s `before` it. `before` and `during` each have `calls`, `successRatio`, `p50`, `p95` and
 * `p99`, and are absent if there were no calls.
 *
 * An experiment counts a call as its caller gets it, whether chaos or the dependency made it fail.
 * A method that takes only another strategy of the pipeline, as with `@Retry('payments')`, gets
 * none of its chaos and is not counted. When an experiment ends, the configured chaos applies
 * again. With a `store`, each replica judges and reports its own calls. A replica of release 0.1.0
 * follows another's abort, but makes none.
 */
export interface ChaosGateOptions {
  /** `false` stops all chaos, whatever else is set. @default true with a manager, else false */
  enabled?: boolean;
  /**
   * A singleton provider that implements `ChaosManager` and decides call by call.
   *
   * @remarks
   * Its methods may be async. Its `injectionRate` can lower a rate given to `setChaos`, `update` or
   * the dashboard, but cannot raise it.
   *
   * @default none
   */
  manager?: InjectionToken;
  /** Makes the random choices of chaos repeatable. @default none */
  seed?: number | string;
}

export interface ResilienceFeatureOptions<Text extends string = never> {
  /**
   * Definitions by name. Names are unique across the application.
   *
   * @remarks
   * A name must not read as a duration. A call that is made before an async factory has supplied
   * its pipeline waits for it, for up to 30 seconds.
   *
   * @default {}
   */
  pipelines?: Readonly<Record<string, PipelineDefinition<unknown, Text>>>;
}

/**
 * The settings of one application, for `ResilienceModule.forRoot`.
 *
 * @remarks
 * Two applications in one process share no state, except through a `store`. An idle pipeline does
 * not keep the process alive. Start-up warns of an option that has no effect.
 */
export interface ResilienceModuleOptions<
  Text extends string = never,
> extends ResilienceFeatureOptions<Text> {
  /**
   * A YAML or JSON file whose `pipelines` are laid over those in code. It is watched.
   *
   * @remarks
   * The watching stops when the application closes.
   *
   * @default none
   */
  configFile?: string;
  /**
   * Lays `RESILIENCE__…` variables over code and file. `false` ignores them; an object is read in
   * place of `process.env`.
   * @default true
   */
  env?: boolean | Readonly<Record<string, string | undefined>>;
  /** No chaos is injected unless this enables it. @default closed */
  chaos?: ChaosGateOptions;
  /**
   * How events are logged. `false` logs none but `ObserverFailed` and `ReloadFailed`.
   * @default true
   */
  telemetry?: boolean | TelemetryOptions<Text>;
  /**
   * Turns timeouts and refusals that leave a handler, guard, middleware or pipe into 504 and 503.
   *
   * @remarks
   * A bundled application maps errors for those optional peers that are installed.
   *
   * @default true
   */
  mapErrors?: boolean;
  /**
   * Has calls inside calls, and inside requests, share one deadline, one slot and one layer of
   * retries.
   *
   * @remarks
   * A pipeline from `createPipeline` takes part when it is called inside a call or request that
   * does.
   *
   * @default false
   */
  propagation?: boolean | PropagationOptions;
  /** Teaches all pipelines, HTTP clients and metrics your own errors. @default none */
  classify?: Classify;
  /** How calls are drained when the application closes. @default see `ShutdownOptions` */
  shutdown?: ShutdownOptions<Text>;
  /**
   * Holds the state of `shared` strategies, and carries controls to every replica.
   * @default none
   */
  store?: ResilienceStore;
  /** The source of time. @default the system's */
  clock?: Clock;
  /** The source of jitter and chaos, from 0 up to 1. @default Math.random */
  random?: () => number;
}

const pipelines = field
  .passing<Record<string, unknown>>(isPlainObject, 'an object of definitions by name')
  .optional();

const token = field.passing<InjectionToken>(
  (value) => ['function', 'string', 'symbol'].includes(typeof value),
  "a provider's class or token",
);

export const featureSchema = section({ pipelines });

export const moduleSchema = section({
  pipelines,
  configFile: field.text.optional(),
  env: z
    .union([
      field.flag,
      field.passing<Record<string, string | undefined>>(isObject, 'an object of variables'),
    ])
    .optional(),
  chaos: section({
    enabled: field.flag.optional(),
    manager: token.optional(),
    seed: z.union([z.number('a number'), field.text]).optional(),
  }),
  telemetry: telemetrySchema,
  mapErrors: field.flag.optional(),
  propagation: propagationSchema,
  classify: field.callback<Classify>().optional(),
  shutdown: shutdownSchema,
  // Checked by `storeIn`.
  store: field.anything.optional(),
  clock: clockField.optional(),
  random: field.callback<() => number>().optional(),
});

/** Checks `store` without printing a wrong value: a Redis client or URL may hold a password. */
export function storeIn(
  { store }: ModuleSettings,
  problems: ConfigProblem[],
): ResilienceStore | undefined {
  if (store === undefined) return undefined;
  if (isObject(store) && typeof store.open === 'function')
    return store as unknown as ResilienceStore;
  problems.push({ path: 'store', message: 'expected new RedisStore(client) or new MemoryStore()' });
  return undefined;
}

export type ModuleSettings = SettingsOf<typeof moduleSchema>;

export function pipelinesIn(options: unknown): Record<string, unknown> {
  const pipelines = (options as { pipelines?: unknown } | null | undefined)?.pipelines;
  return isPlainObject(pipelines) ? pipelines : {};
}
