import type { PipelineFacts } from '../../core/call.js';
import type { Context, ResilienceContext } from '../../core/context.js';
import type { CallCounter } from '../../core/events/event-hub.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import { PipelineTally } from './pipeline-tally.js';
import { type EndedCall, type Tallies, TalliedCall } from './tallied-call.js';
import { pipelinesUsedBy } from './used-pipelines.js';

export type { EndedCall };

const NONE: readonly string[] = [];

/** An event or a refusal. */
export interface Act {
  readonly pipeline: string | undefined;
  readonly context: ResilienceContext | undefined;
}

/** Counts an application's calls, for the watch, metrics, the dashboard and chaos experiments. */
export class CallTally {
  /** By listed pipeline. A call counts for each that it goes through. */
  readonly pipelines = new Map<string, PipelineTally>();
  private readonly running = new Map<string | undefined, Tallies['inFlight']>();
  private readonly byEngine = new WeakMap<PipelineFacts, Tallies>();
  private readonly listeners: ((call: EndedCall) => void)[] = [];

  constructor(private readonly registry: Registry) {
    registry.services.events.callCounter = this.count;
  }

  /** Running calls, by the pipeline that their events name. */
  get inFlight(): ReadonlyMap<string | undefined, number> {
    return new Map(this.running.entries().map(([label, { calls }]) => [label, calls]));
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
    const stays = call.pipeline.queues ? call.queueStays : undefined;
    return new TalliedCall(this.talliesOf(call.pipeline), startedAt, stays);
  };

  private talliesOf(facts: PipelineFacts): Tallies {
    const { name: engine = '', host } = facts;
    const resolved = this.registry.find(engine);
    const pipelines = resolved ? pipelinesUsedBy(resolved, this.registry) : NONE;
    let where = this.byEngine.get(facts);
    // A reload makes a new list, also for a pipeline that it leaves unchanged.
    if (where?.pipelines !== pipelines) {
      const tallies = pipelines.map((name) => this.tallyOf(name));
      const inFlight = this.running.getOrInsert(host.pipeline, { calls: 0 });
      where = { engine, pipelines, tallies, inFlight, listeners: this.listeners };
      this.byEngine.set(facts, where);
    }
    return where;
  }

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
