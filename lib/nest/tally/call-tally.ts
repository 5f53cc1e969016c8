import type { Context } from '../../core/context.js';
import type { CallCounter } from '../../core/events/event-hub.js';
import { type Verdict, verdictOnCall } from '../../core/failure/verdict.js';
import type { Outcome } from '../../core/outcome.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import { PipelineTally } from './pipeline-tally.js';
import { pipelinesUsedBy } from './used-pipelines.js';

export interface EndedCall {
  /** The name of the pipeline or method that ran it. */
  readonly engine: string;
  /** The listed pipelines that it went through. */
  readonly pipelines: readonly string[];
  readonly context: Context;
  readonly outcome: Outcome;
  readonly verdict: Verdict | 'aborted';
  readonly duration: number;
  readonly endedAt: number;
}

/** Counts an application's calls, for the watch, metrics, the dashboard and chaos experiments. */
export class CallTally {
  /** By listed pipeline. A call counts for each that it goes through. */
  readonly pipelines = new Map<string, PipelineTally>();
  /** Running calls, by the pipeline that their events name. */
  readonly inFlight = new Map<string | undefined, number>();
  private readonly listeners: ((call: EndedCall) => void)[] = [];

  constructor(private readonly registry: Registry) {
    registry.services.events.callCounter = this.count;
  }

  /** From the first listener on, every call is timed and counted. */
  onCall(listener: (call: EndedCall) => void): void {
    if (this.listeners.push(listener) > 1) return;
    const { events } = this.registry.services;
    events.counting = true;
    events.refusalCounters.add(({ pipeline }) => this.note(pipeline, 'refusals'));
    events.subscribe(
      ({ name, pipeline = '' }) => {
        if (name === 'OnRetry') this.note(pipeline, 'retries');
        if (name === 'OnReload' && !this.isListed(pipeline)) this.pipelines.delete(pipeline);
      },
      { tracing: false },
    );
  }

  private readonly count: CallCounter = (engine = '', label, startedAt) => {
    const resolved = this.registry.find(engine);
    const pipelines = resolved ? pipelinesUsedBy(resolved, this.registry) : [];
    const tallies = pipelines.map((name) => this.tallyOf(name));
    const running = tallies.map((tally) => [tally, tally.begin(startedAt)] as const);
    this.inFlight.set(label, (this.inFlight.get(label) ?? 0) + 1);
    return (outcome, context, endedAt) => {
      const verdict = verdictOnCall(outcome, context);
      this.inFlight.set(label, (this.inFlight.get(label) ?? 1) - 1);
      for (const [tally, call] of running) tally.end(call, endedAt, verdict);
      const duration = endedAt - startedAt;
      const ended = { engine, pipelines, context, outcome, verdict, duration, endedAt };
      for (const listener of this.listeners) listener(ended);
    };
  };

  private note(name = '', what: 'retries' | 'refusals'): void {
    if (this.isListed(name)) this.tallyOf(name).at(this.registry.services.clock.now())[what]++;
  }

  private tallyOf(name: string): PipelineTally {
    let tally = this.pipelines.get(name);
    if (!tally) this.pipelines.set(name, (tally = new PipelineTally()));
    return tally;
  }

  private isListed(name: string): boolean {
    const resolved = this.registry.find(name);
    return resolved !== undefined && !resolved.declared.hidden;
  }
}
