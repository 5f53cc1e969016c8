import type { Context, ResilienceContext } from '../../core/context.js';
import type { CallCounter } from '../../core/events/event-hub.js';
import { clientErrorOf, type Verdict, verdictOnCall } from '../../core/failure/verdict.js';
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
  /** The status of an answer such as a 404. */
  readonly clientError: number | undefined;
  readonly duration: number;
  readonly endedAt: number;
}

/** An event or a refusal. */
export interface Act {
  readonly pipeline: string | undefined;
  readonly context: ResilienceContext | undefined;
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
    events.refusalCounters.add((refusal) => this.note(refusal, 'refusals'));
    events.subscribe(
      (event) => {
        const { name, pipeline = '' } = event;
        if (name === 'OnRetry') this.note(event, 'retries');
        if (name === 'OnReload' && !this.isListed(pipeline)) this.pipelines.delete(pipeline);
      },
      { tracing: false },
    );
  }

  /**
   * The listed pipelines in which a strategy has acted: its owner, which the event names, and those
   * that have lent it to the call or have borrowed it for the call.
   */
  pipelinesOf({ pipeline: owner = '', context }: Act): string[] {
    const usedBy = (name = ''): string[] => {
      const resolved = this.registry.find(name);
      return resolved ? pipelinesUsedBy(resolved, this.registry) : [];
    };
    const ofCall = usedBy((context as Partial<Context> | undefined)?.call?.pipeline.name);
    const others = ofCall.filter((name) => name !== owner && usedBy(name).includes(owner));
    return this.isListed(owner) ? [owner, ...others] : others;
  }

  private readonly count: CallCounter = (call, startedAt) => {
    const { name: engine = '', host, queues } = call.pipeline;
    const label = host.pipeline;
    const stays = queues ? call.queueStays : undefined;
    const resolved = this.registry.find(engine);
    const pipelines = resolved ? pipelinesUsedBy(resolved, this.registry) : [];
    const tallies = pipelines.map((name) => this.tallyOf(name));
    const running = tallies.map((tally) => [tally, tally.begin(startedAt, stays)] as const);
    this.inFlight.set(label, (this.inFlight.get(label) ?? 0) + 1);
    return (answer, context, answeredAt) => {
      const first = verdictOnCall(answer, context);
      const duration = answeredAt - startedAt;
      this.inFlight.set(label, (this.inFlight.get(label) ?? 1) - 1);
      for (const [tally, entry] of running) tally.answered(entry, answeredAt, first);
      return (outcome, endedAt) => {
        const verdict = outcome === answer ? first : verdictOnCall(outcome, context);
        const clientError = verdict === 'answer' ? clientErrorOf(outcome) : undefined;
        for (const tally of tallies) tally.count(endedAt, duration, verdict, clientError);
        const call = {
          engine,
          pipelines,
          context,
          outcome,
          verdict,
          clientError,
          duration,
          endedAt,
        };
        for (const listener of this.listeners) listener(call);
      };
    };
  };

  private note(act: Act, what: 'retries' | 'refusals'): void {
    const now = this.registry.services.clock.now();
    for (const name of this.pipelinesOf(act)) this.tallyOf(name).at(now)[what]++;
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
