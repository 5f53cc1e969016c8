import type { Outcome } from '../../core/outcome.js';
import type { Duration } from '../../core/time/duration.js';
import type { Awaitable } from '../../core/util/values.js';
import type { Fault, FaultPoint, ScheduledFault } from './fault.js';
import type { TestApplication } from './injector.js';

export interface ExploreFaultsOptions<App extends TestApplication = TestApplication, T = unknown> {
  /** Gives a fresh application with `ResilienceTestingModule`, and no `clock`. Required. */
  start: () => Awaitable<App>;
  /** Your scenario. It may reject, which is no finding by itself. Required. */
  run: (app: App) => Awaitable<T>;
  /**
   * Throws, or gives false, if your invariant is broken. Every dependency is well again by then, so it may run your
   * recovery first. Required.
   */
  check: (app: App, outcome: Outcome<T>) => unknown;
  /** The most faults in one run. @default 1 */
  maxFaults?: number;
  /**
   * The faults to try, or a function that gives those for one attempt. An attempt that gets none may
   * also differ between runs, as that of a background job does.
   *
   * @remarks
   * The function gets the attempt's `pipeline`, `operationKey` and `call`, as in
   * `({ pipeline }) => (pipeline === 'mail' ? [] : ['error', 'lost-answer'])`. Give HTTP requests an
   * `operationKey` to tell them apart.
   *
   * @default all four
   */
  faults?: readonly Fault[] | ((point: FaultPoint) => readonly Fault[]);
  /** Replays this schedule, and no other. @default none */
  only?: readonly ScheduledFault[];
  /** The exploration rejects if it needs more runs than this, and says what was not tried. @default 1000 */
  maxRuns?: number;
  /** A scenario that takes longer in real time is a finding. @default '10s' */
  timeout?: Duration;
}

/** How the scenario ended under one schedule. */
export interface ExploredRun {
  /** The schedule in words. */
  readonly faults: string;
  /** `'resolved'`, or `'rejected: '` and the error. */
  readonly ended: string;
}

export interface Exploration {
  /** How many applications were started. */
  readonly runs: number;
  /** A row for each schedule, as `console.table` takes them. */
  readonly table: readonly ExploredRun[];
}
