import * as z from 'zod';
import * as field from '../core/schema/fields.js';
import { section, type SettingsOf } from '../core/schema/section.js';
import type { Duration } from '../core/time/duration.js';

/** A stretch of a scenario. What it does not name is as normal. */
export interface ScenarioPhase {
  /** How long it lasts, in whole seconds. Required. */
  duration: Duration;
  /** Multiplies the `rate` of calls. @default 1 */
  load?: number;
  /** Multiplies the dependency's `workers`. @default 1 */
  capacity?: number;
  /**
   * Multiplies the `latency`, so that each worker serves fewer calls. To make up for that, multiply
   * `capacity` by as much, as the scenario `slow` does.
   * @default 1
   */
  slowdown?: number;
  /** @default the scenario's */
  failureRate?: number;
  /** Answers 429, with `Retry-After: 1`, past this share of the normal `rate`. @default none */
  quota?: number;
}

/** Traffic and a dependency, as plain data. */
export interface Scenario {
  /** Names it in results. @default 'custom' */
  name?: string;
  /** Calls a second, from all replicas together. They arrive at random. @default 100 */
  rate?: number;
  /** How long a worker takes for a call on average, or a mix of such times. @default '50ms' */
  latency?: Duration | readonly { readonly value: Duration; readonly weight: number }[];
  /** The σ of the log-normal spread around that. At 0.5 the p99 is 2.8 times the mean. @default 0.5 */
  spread?: number;
  /**
   * The calls that the dependency works on at once. Others queue, and are served even after their
   * callers have left.
   * @default the fewest that are at most 80% busy
   */
  workers?: number;
  /** Past so many in its queue, the dependency answers 503. @default Infinity */
  queueLimit?: number;
  /** The share of attempts that get a quick 503. @default 0 */
  failureRate?: number;
  /** A caller waits this long. A later answer counts as a failure. @default '10s' */
  patience?: Duration;
  /**
   * Processes that each run the pipeline, up to 1,000. `shared` strategies are shared among them.
   * @default 1
   */
  replicas?: number;
  /** What happens, in order. Required. */
  phases: readonly ScenarioPhase[];
}

const above0 = z.number('a number above 0').positive('a number above 0');
/** A file may give a factor as a percentage. */
const factor = (number: z.ZodNumber) =>
  z.union([number, number.clone().register(field.quantities, { kind: 'ratio' })]);
const finite = (what: string) => field.duration.refine(Number.isFinite, `a finite ${what}`);

const phaseSchema = section({
  duration: field.duration.refine((ms) => ms % 1000 === 0, "whole seconds, such as '30s'"),
  load: field.numberFrom(0).default(1),
  capacity: factor(above0).default(1),
  slowdown: above0.default(1),
  failureRate: field.ratio.optional(),
  quota: field.numberFrom(0).optional(),
});

/** A list that is not empty, of options that are each given. */
function listOf<T>(item: z.ZodType<T | undefined>, what: string): z.ZodType<T[]> {
  const expected = `a list of ${what} that is not empty`;
  const given = item.refine((it) => it !== undefined, 'an object of options') as z.ZodType<T>;
  return z.array(given, expected).min(1, expected);
}

export const scenarioSchema = section({
  name: field.text.default('custom'),
  rate: above0.default(100),
  latency: z
    .union([
      finite('duration'),
      listOf(section({ value: finite('duration'), weight: above0 }), '{ value, weight }'),
    ])
    .default(50),
  spread: z
    .number('a number from 0 to 3')
    .min(0, 'a number from 0 to 3')
    .max(3, 'a number from 0 to 3')
    .default(0.5),
  workers: field.countFrom(1).optional(),
  queueLimit: field.countFrom(0).default(Infinity),
  failureRate: field.ratio.default(0),
  patience: finite('duration').default(10_000),
  replicas: field.integerFrom(1, 1000).default(1),
  phases: listOf(phaseSchema, 'phases'),
});

export type ScenarioSettings = SettingsOf<typeof scenarioSchema>;

/** A phase in absolute figures. Times are milliseconds from the start of the run. */
export interface Conditions {
  readonly start: number;
  readonly end: number;
  readonly isNormal: boolean;
  /** Calls a second. */
  readonly rate: number;
  readonly workers: number;
  /** Multiplies the time that a call takes. */
  readonly slowdown: number;
  readonly failureRate: number;
  /** Attempts a second, or `Infinity`. */
  readonly quota: number;
  /** The most calls a second that the dependency can answer with success. */
  readonly capacity: number;
}

const USUAL_UTILISATION = 0.8;

export function latenciesOf({ latency }: ScenarioSettings): { value: number; weight: number }[] {
  const mix = typeof latency === 'number' ? [{ value: latency, weight: 1 }] : latency;
  const total = mix.reduce((sum, { weight }) => sum + weight, 0);
  return mix.map(({ value, weight }) => ({ value, weight: weight / total }));
}

/** The dependency in normal times. `seconds` is the mean time that a worker takes for a call. */
export function workforceOf(scenario: ScenarioSettings): { workers: number; seconds: number } {
  const seconds = latenciesOf(scenario).reduce((sum, it) => sum + it.value * it.weight, 0) / 1000;
  // The margin keeps 800 × 0.05 ÷ 0.8, which is 50.00…01, from giving 51.
  const needed = Math.ceil((scenario.rate * seconds) / USUAL_UTILISATION - 1e-9);
  return { workers: Math.max(1, scenario.workers ?? needed), seconds };
}

export function conditionsOf(scenario: ScenarioSettings): Conditions[] {
  const { workers: normal, seconds } = workforceOf(scenario);
  let end = 0;
  return scenario.phases.map((phase) => {
    const { duration, load, capacity, slowdown, failureRate = scenario.failureRate } = phase;
    const exact = normal * capacity;
    const workers = Math.max(1, Math.round(exact));
    const quota = (phase.quota ?? Infinity) * scenario.rate;
    return {
      start: end,
      end: (end += duration),
      isNormal:
        [load, capacity, slowdown].every((it) => it === 1) &&
        failureRate === scenario.failureRate &&
        quota === Infinity,
      rate: scenario.rate * load,
      workers,
      // Whole workers that are a little slower or faster stand in for a fraction of one.
      slowdown: exact === Infinity ? slowdown : (slowdown * workers) / exact,
      failureRate,
      quota,
      capacity: failureRate === 1 ? 0 : Math.min(quota, exact / (seconds * slowdown)),
    };
  });
}
