import { AsyncLocalStorage } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import type { Context } from '../../core/context.js';
import { configError } from '../../core/errors.js';
import type { AttemptHook } from '../../core/events/event-hub.js';
import { failure, outcomeOf, rejection } from '../../core/outcome.js';
import { nextTurn } from '../../core/time/real-timers.js';
import type { AppView } from '../../nest/inspect.js';
import { ChaosError, lostAnswerError } from '../../strategies/chaos/chaos-error.js';
import { Harness } from '../harness.js';
import { type Fault, type FaultPoint, nameOf } from './fault.js';

/** What is needed of a Nest application or a testing module. */
export interface TestApplication {
  get(token: never): unknown;
  close(): Promise<void>;
}

/** An attempt, and what became of it. */
export interface Step {
  readonly point: FaultPoint;
  readonly context: Context;
  /** The attempt whose work has made this call. */
  readonly outer: Step | undefined;
  /** Whether a timeout runs around it. */
  readonly isTimed: boolean;
  fault: Fault | undefined;
  /** Under a lost answer, whether the work had succeeded. */
  succeeded?: boolean;
}

/** A retry without end would otherwise never let the run finish. */
const MOST_STEPS = 2000;
/** The longest real wait for other attempts, which may themselves be waiting for the one that hangs. */
const PATIENCE = 1000;

const running = new AsyncLocalStorage<Step>();

/** Gives faults to the attempts of one application, and records them all. */
export class Injector {
  readonly steps: Step[] = [];
  readonly app: AppView;
  /** What is wrong with the application, whatever the test's own check says. */
  finding: string | undefined = undefined;
  private readonly harness: Harness;
  private readonly counts = new Map<string, number>();
  private readonly down = new Set<string | undefined>();
  private readonly active = new Set<Step>();
  /** How to end each attempt that hangs. */
  private readonly hanging = new Map<Step, (reason: unknown) => void>();
  private isOn = true;

  constructor(
    application: TestApplication,
    private readonly faultFor: (point: FaultPoint) => Fault | undefined,
  ) {
    try {
      this.harness = application.get(Harness as never) as Harness;
    } catch (cause) {
      throw new Error('Faults need an application that imports ResilienceTestingModule', { cause });
    }
    this.app = this.harness.app as AppView;
    this.harness.interceptors.add(this.intercept);
    this.harness.applyInterceptors();
  }

  get skipsTime(): boolean {
    return this.harness.noWaiting !== undefined;
  }

  /** Waits for the calls that a scenario has left running. */
  async settle(): Promise<void> {
    await until(() => {
      const calls = this.app.callsInFlight.values().reduce((sum, count) => sum + count, 0);
      // A hang that an outer timeout has left behind never ends, and nor do the calls around it.
      const left = [...this.hanging.keys()].filter(isAbandoned).flatMap(chainOf);
      return calls <= new Set(left.filter(({ context }) => !context.aborted)).size;
    });
  }

  /** Heals every dependency. */
  stop(): void {
    this.isOn = false;
    this.harness.interceptors.delete(this.intercept);
    this.harness.applyInterceptors();
    for (const end of this.hanging.values()) end(lostAnswerError());
  }

  /** Keeps work that a closed application has left running from changing the next run's fakes. */
  seal(): void {
    this.app.intercept(() => rejection(configError('exploreFaults', 'this run has ended')));
  }

  private readonly intercept: AttemptHook = (run, context, pipeline) => {
    if (this.steps.length >= MOST_STEPS) {
      this.finding ??= `it was still trying after ${MOST_STEPS} attempts`;
      this.stop();
    }
    if (!this.isOn) return run();
    const { operationKey } = context;
    const key = JSON.stringify([pipeline, operationKey]);
    const call = (this.counts.get(key) ?? 0) + 1;
    this.counts.set(key, call);
    const point = { pipeline, ...(operationKey !== undefined && { operationKey }), call };
    const fault = this.down.has(pipeline) ? 'down' : this.faultFor(point);
    const outer = running.getStore();
    const isTimed = context.timeLeft() < Infinity || (outer?.isTimed ?? false);
    const step: Step = { point, context, outer, isTimed, fault };
    this.steps.push(step);
    this.active.add(step);
    const work = running.run(step, () => this.perform(step, run));
    void outcomeOf(work).then(() => this.active.delete(step));
    return work;
  };

  private perform(step: Step, run: () => Promise<unknown>): Promise<unknown> {
    const { fault, context, point } = step;
    if (fault === undefined) return run();
    if (fault === 'hang') return this.hang(step);
    if (fault === 'lost-answer') return loseAnswer(step, run);
    if (fault === 'error')
      return context.inject(
        failure(new ChaosError('Connection refused', { code: 'ECONNREFUSED' })),
      );
    // A status, since an HTTP client gives that back as a response when its retries are spent.
    this.down.add(point.pipeline);
    return context.inject(failure(new ChaosError('Service Unavailable', { status: 503 })));
  }

  private hang(step: Step): Promise<unknown> {
    const { promise, reject } = Promise.withResolvers();
    const { signal } = step.context;
    const end = (reason: unknown): void => void (this.hanging.delete(step) && reject(reason));
    this.hanging.set(step, end);
    signal.addEventListener('abort', () => end(signal.reason), { once: true });
    void this.hasten(step);
    return promise;
  }

  /** Skips the time until the hang ends, but only while no real work is under way that it would cut off. */
  private async hasten(step: Step): Promise<void> {
    const { noWaiting } = this.harness;
    const isOver = (): boolean => !this.hanging.has(step) || isAbandoned(step);
    while (noWaiting) {
      await until(() => isOver() || !this.hasRealWork());
      if (isOver()) return;
      if (noWaiting.skipAhead(chainOf(step).map(({ context }) => context))) continue;
      this.finding ??= `no timeout would end the hang of ${nameOf(step.point)}; give it one, or leave 'hang' out with faults`;
      return this.stop();
    }
  }

  private hasRealWork(): boolean {
    const waiting = new Set([...this.hanging.keys()].flatMap(chainOf));
    return [...this.active].some((step) => !waiting.has(step) && !step.context.aborted);
  }
}

async function loseAnswer(step: Step, run: () => Promise<unknown>): Promise<never> {
  const outcome = await outcomeOf(run());
  step.succeeded = outcome.ok;
  step.context.parent?.discard(outcome);
  throw lostAnswerError();
}

/** The attempt, and those that it is inside of. */
function chainOf(step: Step | undefined): Step[] {
  return step ? [step, ...chainOf(step.outer)] : [];
}

function isAbandoned(step: Step): boolean {
  return chainOf(step).some(({ context }) => context.aborted);
}

/** Waits until the test has held for a few turns, since a skipped back-off takes one or two. */
async function until(test: () => boolean): Promise<void> {
  const end = performance.now() + PATIENCE;
  for (let held = 0; held < 3 && performance.now() < end; held = test() ? held + 1 : 0)
    await nextTurn();
}
