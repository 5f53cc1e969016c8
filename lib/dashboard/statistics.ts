import type { ResilienceEvent } from '../core/events/events.js';
import type { Runtime } from '../nest/runtime/runtime.js';
import type { ResolvedPipeline } from '../pipeline/resolve/resolver.js';
import { pipelinesUsedBy } from './describe.js';
import { messageOf } from './event-message.js';
import type { Frame, PipelineDetail } from './protocol.js';
import { RecentEvents } from './recent-events.js';
import { Series } from './series.js';
import { truncate } from './truncate.js';

/** Shared out among the busy pipelines, so that a frame that catches up stays small. */
const SAMPLES_PER_FRAME = 3000;

/** Keeps statistics and events, watched or not, in memory that is fixed for each pipeline. */
export class Statistics {
  readonly events = new RecentEvents();
  private readonly series = new Map<string, Series>();
  /** A reload plans every pipeline anew, which empties this. */
  private readonly used = new WeakMap<ResolvedPipeline, string[]>();

  constructor(private readonly runtime: Runtime) {
    const { events } = runtime.services;
    events.subscribe((event) => this.record(event));
    events.refusalCounters.add(({ pipeline }) => this.seriesOf(pipeline)?.addRefusal(this.second));
  }

  /** The second in progress. */
  get second(): number {
    return Math.floor(this.runtime.services.clock.now() / 1000);
  }

  seriesBetween(after: number, last: number): Frame['series'] {
    const busy = [...this.series]
      .map(([name, series]) => ({ name, samples: series.between(after, last) }))
      .filter(({ samples }) => samples.length > 0);
    const share = Math.ceil(SAMPLES_PER_FRAME / busy.length);
    return busy.map(({ name, samples }) => [name, samples.slice(-share)]);
  }

  historyOf(name: string): Pick<PipelineDetail, 'samples' | 'events'> {
    const samples = this.series.get(name)?.between(-Infinity, this.second - 1) ?? [];
    return { samples, events: this.events.of(name) };
  }

  noteAction(pipeline: string | undefined, done: string): void {
    const message = truncate(done);
    this.events.add({ name: 'DashboardAction', severity: 'Warning', pipeline, message }, message);
  }

  private record(event: ResilienceEvent): void {
    switch (event.name) {
      case 'PipelineExecuting':
      case 'ExecutionAttempt':
        return;
      case 'PipelineExecuted':
        for (const name of this.usedBy(event)) {
          this.seriesOf(name)?.addCall(this.second, event.duration, !event.outcome.ok);
          if (!event.outcome.ok) this.note(event, name);
        }
        return;
      case 'OnRetry':
        this.seriesOf(event.pipeline)?.addRetry(this.second);
        break;
      case 'OnReload':
        if (!this.isListed(event.pipeline)) return this.forgetRemoved();
    }
    this.note(event, event.pipeline);
  }

  private note(event: ResilienceEvent, pipeline: string | undefined): void {
    const { name, severity, strategy } = event;
    const operationKey = event.operationKey && truncate(String(event.operationKey));
    // A circuit's changes share a topic, so that they keep their order.
    const topic = `${name.startsWith('OnCircuit') ? 'circuit' : name} ${strategy}`;
    const message = messageOf(event);
    this.events.add({ name, severity, pipeline, strategy, operationKey, message }, topic);
  }

  private usedBy({ pipeline = '', operationKey = '' }: ResilienceEvent): string[] {
    const { registry } = this.runtime;
    // A method that only borrows goes by its lender's name, but may use just a part of the lender.
    const method = registry.find(operationKey);
    const planned = method?.layout.label === pipeline ? method : registry.find(pipeline);
    if (!planned) return [];
    let names = this.used.get(planned);
    if (!names) {
      names = pipelinesUsedBy(planned).filter((name) => this.isListed(name));
      this.used.set(planned, names);
    }
    return names;
  }

  private seriesOf(name = ''): Series | undefined {
    let series = this.series.get(name);
    if (!series && this.isListed(name)) this.series.set(name, (series = new Series()));
    return series;
  }

  private isListed(name = ''): boolean {
    const planned = this.runtime.registry.find(name);
    return planned !== undefined && !planned.declared.hidden;
  }

  private forgetRemoved(): void {
    for (const name of this.series.keys()) if (!this.isListed(name)) this.series.delete(name);
    this.events.keepOnly((name) => this.isListed(name));
  }
}
