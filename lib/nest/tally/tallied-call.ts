import type { QueueStays } from '../../core/call.js';
import type { Context } from '../../core/context.js';
import type { CountedCall } from '../../core/events/event-hub.js';
import { clientErrorOf, type Verdict, verdictOnCall } from '../../core/failure/verdict.js';
import type { Outcome } from '../../core/outcome.js';
import type { PipelineTally, RunningCall } from './pipeline-tally.js';

export interface EndedCall {
  /** The name of the pipeline or method that ran it. */
  readonly engine: string;
  /** The listed pipelines that it went through. */
  readonly pipelines: readonly string[];
  readonly context: Context;
  readonly outcome: Outcome;
  readonly verdict: Verdict | 'aborted';
  /** The status of an answer such as a 404. */
  readonly clientError: number | undefined;
  readonly duration: number;
  readonly endedAt: number;
}

/** Where the calls of one engine are counted. */
export interface Tallies {
  readonly engine: string;
  readonly pipelines: readonly string[];
  readonly tallies: readonly PipelineTally[];
  readonly inFlight: { calls: number };
  readonly listeners: readonly ((call: EndedCall) => void)[];
}

/** Counts one call, from its start to its end. */
export class TalliedCall implements CountedCall {
  private readonly entries: RunningCall[] = [];
  private answer: Outcome | undefined = undefined;
  private verdict: EndedCall['verdict'] = 'success';
  private duration = 0;

  constructor(
    private readonly where: Tallies,
    private readonly startedAt: number,
    stays: QueueStays | undefined,
  ) {
    for (const tally of where.tallies) this.entries.push(tally.begin(startedAt, stays));
    where.inFlight.calls++;
  }

  answered(answer: Outcome, context: Context, now: number): void {
    this.answer = answer;
    this.verdict = verdictOnCall(answer, context);
    this.duration = now - this.startedAt;
    this.where.inFlight.calls--;
    for (const entry of this.entries) entry.tally.answered(entry, now, this.verdict);
  }

  ended(outcome: Outcome, context: Context, endedAt: number): void {
    const { engine, pipelines, tallies, listeners } = this.where;
    const { duration } = this;
    const verdict = outcome === this.answer ? this.verdict : verdictOnCall(outcome, context);
    const clientError = verdict === 'answer' ? clientErrorOf(outcome) : undefined;
    for (const tally of tallies) tally.count(endedAt, duration, verdict, clientError);
    const call = { engine, pipelines, context, outcome, verdict, clientError, duration, endedAt };
    for (const listener of listeners) listener(call);
  }
}
