import type { PhaseResult, SimulatedSecond, SimulationRun } from './results.js';
import type { Conditions } from './scenario.js';

export type Fate = 'succeeded' | 'covered' | 'refused' | 'failed';

/** What is read off the dependency and the replicas at the end of a second. */
export type Reading = Pick<SimulatedSecond, 'attempts' | 'backlog' | 'limit' | 'openCircuits'>;

interface Second extends Record<Exclude<Fate, 'failed'>, number> {
  /** One for each call. It is the caller's patience until the call has ended. */
  readonly latencies: number[];
  reading?: Reading;
}

type Counts = Omit<SimulatedSecond, Exclude<keyof Reading, 'attempts'>>;

/** Calls have recovered when this share of as many succeed as before, at a pace that was seen then. */
const RECOVERED = 0.95;
/** Fewer calls than this say too little, so a thin second is judged together with the next ones. */
const FEWEST_CALLS = 50;
/** For how many seconds they must stay so. */
const STAYS = 5;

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
      latencies: [],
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
    };
  }

  note(second: number, reading: Reading): void {
    (this.seconds[second] as Second).reading = reading;
  }

  /** Counts the attempts that were made after the last second for that second. */
  addLateAttempts(count: number): void {
    const last = this.seconds.at(-1) as Second;
    last.reading &&= { ...last.reading, attempts: last.reading.attempts + count };
  }

  sumUp(): Omit<SimulationRun, 'pipeline' | 'scenario'> {
    const phases = this.phases.map(({ start, end, isNormal, capacity }): PhaseResult => {
      const counts = this.count(start / 1000, end / 1000);
      const possible = Math.min(counts.calls, Math.round((capacity * (end - start)) / 1000));
      return { start, duration: end - start, isNormal, possible, ...counts };
    });
    const seconds = this.seconds.map(({ reading }, at) => ({
      ...(reading as Reading),
      ...this.count(at, at + 1),
    }));
    const timeToRecover = this.timeToRecover(phases);
    return {
      ...this.count(0, seconds.length),
      ...(timeToRecover !== undefined && { timeToRecover }),
      phases,
      seconds,
    };
  }

  private timeToRecover(phases: readonly PhaseResult[]): number | null | undefined {
    const [before] = phases;
    const after = phases[phases.findLastIndex(({ isNormal }) => !isNormal) + 1];
    if (!before?.isNormal || !after || after === before) return undefined;
    const width = Math.ceil((FEWEST_CALLS * before.duration) / 1000 / Math.max(1, before.calls));
    const isWell = (at: number): boolean => {
      const { calls, succeeded, p50 } = this.count(at, at + width);
      const isAsGood = succeeded * before.calls >= RECOVERED * before.succeeded * calls;
      return isAsGood && p50 <= Math.max(2 * before.p50, before.p99) + 1;
    };
    let wellSince = after.start / 1000;
    for (let at = wellSince; at < this.seconds.length && at - wellSince < STAYS; at++) {
      if (!isWell(at)) wellSince = at + 1;
    }
    return wellSince < this.seconds.length ? wellSince * 1000 - after.start : null;
  }

  private count(from: number, to: number): Counts {
    const seconds = this.seconds.slice(from, to);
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
      attempts: sum(({ reading }) => reading?.attempts ?? 0),
      p50: percentile(0.5),
      p99: percentile(0.99),
    };
  }
}
