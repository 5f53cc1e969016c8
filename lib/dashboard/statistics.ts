import type { ResilienceEvent } from '../core/events/events.js';
import { isFailing, verdictOnCall } from '../core/failure/verdict.js';
import { truncate } from '../core/util/truncate.js';
import type { AppView } from '../nest/inspect.js';
import { messageOf } from './event-message.js';
import type { Frame, PipelineDetail } from './protocol.js';
import { RecentEvents } from './recent-events.js';
import { Series } from './series.js';

/** The most samples in a frame, split among the busy pipelines, so catch-up frames stay small. */
const SAMPLES_PER_FRAME = 3000;

/** Keeps statistics and events, even with no viewer, in a fixed amount of memory per pipeline. */
export class Statistics {
  readonly events = new RecentEvents();
  private readonly series = new Map<string, Series>();

  constructor(private readonly app: AppView) {
    app.onEvent((event) => this.record(event));
    app.onRefusal(({ pipeline }) => this.seriesOf(pipeline)?.addRefusal(this.second));
  }

  /** The second in progress. */
  get second(): number {
    return Math.floor(this.app.clock.now() / 1000);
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
        return this.recordCall(event);
      case 'OnRetry':
        this.seriesOf(event.pipeline)?.addRetry(this.second);
        break;
      case 'OnReload':
        if (!this.isListed(event.pipeline)) return this.forgetRemoved();
    }
    this.note(event, event.pipeline);
  }

  private recordCall(event: Extract<ResilienceEvent, { name: 'PipelineExecuted' }>): void {
    const verdict = verdictOnCall(event.outcome, event.context);
    const failed = isFailing(verdict);
    for (const name of this.app.pipelinesUsedBy(event)) {
      this.seriesOf(name)?.addCall(this.second, event.duration, failed);
      // A mistake, such as a bad certificate, is not counted, but somebody has to mend it.
      if (failed || verdict === 'mistake') this.note(event, name);
    }
  }

  private note(event: ResilienceEvent, pipeline: string | undefined): void {
    const { name, severity, strategy } = event;
    const operationKey = event.operationKey && truncate(String(event.operationKey));
    // A circuit's changes share a topic, so that they keep their order.
    const topic = `${name.startsWith('OnCircuit') ? 'circuit' : name} ${strategy}`;
    const message = messageOf(event);
    this.events.add({ name, severity, pipeline, strategy, operationKey, message }, topic);
  }

  private seriesOf(name = ''): Series | undefined {
    let series = this.series.get(name);
    if (!series && this.isListed(name)) this.series.set(name, (series = new Series()));
    return series;
  }

  private isListed(name = ''): boolean {
    return this.app.find(name) !== undefined;
  }

  private forgetRemoved(): void {
    for (const name of this.series.keys()) if (!this.isListed(name)) this.series.delete(name);
    this.events.keepOnly((name) => this.isListed(name));
  }
}
