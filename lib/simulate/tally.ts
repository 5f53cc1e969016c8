import { type Sample, secondsToRecover } from './recovery.js';
import type { CallCounts, PhaseResult, SimulatedSecond, SimulationRun } from './results.js';
import type { Conditions } from './scenario.js';

export type Fate = 'succeeded' | 'covered' | 'refused' | 'failed';

/** What is read off the dependency and the replicas at the end of a second. */
export type Reading = Pick<SimulatedSecond, 'backlog' | 'limit' | 'openCircuits'>;

interface Second extends Record<Exclude<Fate, 'failed'>, number> {
  /** One for each call. It is the caller's patience until the call has ended. */
  readonly latencies: number[];
  /** Those of the calls that succeeded. */
  readonly successes: number[];
  attempts: number;
  reading?: Reading;
}

/** Records a run by the second, and sums it up. */
export class Tally {
  private readonly seconds: Second[];

  constructor(
    private readonly phases: readonly Conditions[],
    private readonly patience: number,
  ) {
    const length = (phases.at(-1)?.end ?? 0) / 1000;
    this.seconds = Array.from({ length }, () => ({
      succeeded: 0,
      covered: 0,
      refused: 0,
      attempts: 0,
      latencies: [],
      successes: [],
    }));
  }

  /** Returns what to call when the call ends. Unless that is in time, it has failed. */
  begin(startedAt: number): (fate: Fate, now: number) => void {
    const second = this.seconds[Math.floor(startedAt / 1000)] as Second;
    const index = second.latencies.push(this.patience) - 1;
    return (fate, now) => {
      if (now - startedAt > this.patience) return;
      second.latencies[index] = now - startedAt;
      if (fate !== 'failed') second[fate]++;
      if (fate === 'succeeded') second.successes.push(now - startedAt);
    };
  }

  note(second: number, reading: Reading): void {
    (this.seconds[second] as Second).reading = reading;
  }

  /** An attempt counts with its call, so that those after the run's end have a place too. */
  addAttempt(startedAt: number): void {
    (this.seconds[Math.floor(startedAt / 1000)] as Second).attempts++;
  }

  sumUp(): Omit<SimulationRun, 'pipeline' | 'scenario'> {
    const phases = this.phases.map(({ start, end, isNormal, capacity }): PhaseResult => {
      const counts = count(this.between(start, end));
      const possible = Math.min(counts.calls, Math.round((capacity * (end - start)) / 1000));
      return { start, duration: end - start, isNormal, possible, ...counts };
    });
    const seconds = this.seconds.map((second) => ({
      ...(second.reading as Reading),
      ...count([second]),
    }));
    const timeToRecover = this.timeToRecover(phases);
    const trouble = this.phases.flatMap((it) =>
      it.isNormal ? [] : this.between(it.start, it.end),
    );
    return {
      ...count(this.seconds),
      ...(trouble.length > 0 && { trouble: count(trouble) }),
      ...(timeToRecover !== undefined && { timeToRecover }),
      phases,
      seconds,
    };
  }

  private timeToRecover(phases: readonly PhaseResult[]): number | null | undefined {
    const [before] = phases;
    const after = phases[phases.findLastIndex(({ isNormal }) => !isNormal) + 1];
    if (!before?.isNormal || !after || after === before) return undefined;
    const patience = before.calls > 0 ? 2 * before.p99 + 1 : Infinity;
    const sampleOf = (seconds: readonly Second[]): Sample => ({
      calls: seconds.flatMap((it) => it.latencies).length,
      well: seconds.flatMap((it) => it.successes).filter((ms) => ms <= patience).length,
    });
    const later = this.between(after.start, Infinity).map((second) => sampleOf([second]));
    const seconds = secondsToRecover(sampleOf(this.between(0, before.duration)), later);
    return seconds === null ? null : seconds * 1000;
  }

  private between(start: number, end: number): Second[] {
    return this.seconds.slice(start / 1000, end / 1000);
  }
}

function count(seconds: readonly Second[]): CallCounts {
  const sum = (of: (second: Second) => number): number =>
    seconds.reduce((total, it) => total + of(it), 0);
  const latencies = Float64Array.from(seconds.flatMap((it) => it.latencies)).sort();
  const percentile = (share: number): number =>
    Number((latencies[Math.ceil(share * latencies.length) - 1] ?? 0).toFixed(1));
  const [succeeded, covered, refused] = [
    sum((it) => it.succeeded),
    sum((it) => it.covered),
    sum((it) => it.refused),
  ];
  return {
    calls: latencies.length,
    succeeded,
    covered,
    refused,
    failed: latencies.length - succeeded - covered - refused,
    attempts: sum((it) => it.attempts),
    p50: percentile(0.5),
    p99: percentile(0.99),
  };
}
