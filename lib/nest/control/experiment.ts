import type { CallFigures, ResilienceEventData } from '../../core/events/events.js';
import { RollingWindow } from '../../core/limits/rolling-window.js';
import { CallCounts, type Ending, isUnserved } from '../tally/counts.js';
import type { ChaosTerms } from './chaos-terms.js';

export type ExperimentResult = ResilienceEventData['OnChaosEnded'];

/** Judged beside the whole experiment, whose early successes would hide a late collapse. */
const RECENT = 10_000;

/** One stretch of an operator's chaos in one pipeline, and what callers got during it. */
export class Experiment {
  private readonly all = new CallCounts();
  private readonly recent = new RollingWindow(RECENT);

  constructor(
    readonly startedAt: number,
    readonly before: CallFigures | undefined,
    private readonly abortWhen: ChaosTerms['abortWhen'],
  ) {}

  get mustAbort(): boolean {
    const { abortWhen, all, recent } = this;
    if (!abortWhen) return false;
    const isTooMany = (failures: number, calls: number): boolean =>
      calls >= abortWhen.minimumThroughput && failures / calls >= abortWhen.failureRatio;
    return isTooMany(all.failures, all.calls) || isTooMany(recent.marked, recent.total);
  }

  add(now: number, duration: number, ending: Ending): void {
    this.all.add(duration, ending);
    this.recent.add(now, isUnserved(ending));
  }

  resultAt(now: number, reason: ExperimentResult['reason']): ExperimentResult {
    return {
      reason,
      duration: now - this.startedAt,
      before: this.before,
      during: this.all.figures,
    };
  }
}
