import type { ResilienceEvent } from '../core/events/events.js';
import { isFailing, verdictOf, verdictOnCall } from '../core/failure/verdict.js';
import { truncate } from '../core/util/truncate.js';
import type { AppView } from '../nest/inspect.js';
import { messageOf } from './event-message.js';
import { PipelineRecord } from './pipeline-record.js';
import type { Frame, PipelineDetail, Sign } from './protocol.js';
import { RecentEvents } from './recent-events.js';

type EventNamed<Name> = Extract<ResilienceEvent, { name: Name }>;

/** The most samples in a frame, split among the busy pipelines, so catch-up frames stay small. */
const SAMPLES_PER_FRAME = 3000;

/** The changes of one state share a topic, so that merging repeats cannot reorder them. */
const CHANGES_OF_STATE = /^On(Circuit|Store|Pipeline)/;

const SIGNS: Partial<Record<ResilienceEvent['name'], Sign>> = {
  OnFallback: 'covered',
  OnStaleResult: 'covered',
  OnCacheStoreFailed: 'cacheFailed',
  'Chaos.OnLatency': 'injected',
  'Chaos.OnFault': 'injected',
  'Chaos.OnOutcome': 'injected',
  'Chaos.OnBehavior': 'injected',
};

/** Keeps statistics and events, even with no viewer, in a fixed amount of memory per pipeline. */
export class Statistics {
  readonly events = new RecentEvents();
  private readonly records = new Map<string, PipelineRecord>();

  constructor(private readonly app: AppView) {
    app.onEvent((event) => this.record(event));
    app.onRefusal(({ pipeline }) => this.recordOf(pipeline)?.series.addRefusal(this.second));
  }

  /** The second in progress. */
  get second(): number {
    return Math.floor(this.app.clock.now() / 1000);
  }

  seriesBetween(after: number, last: number): Frame['series'] {
    const busy = [...this.records]
      .map(([name, { series }]) => ({ name, samples: series.between(after, last) }))
      .filter(({ samples }) => samples.length > 0);
    const share = Math.ceil(SAMPLES_PER_FRAME / busy.length);
    return busy.map(({ name, samples }) => [name, samples.slice(-share)]);
  }

  historyOf(name: string): Pick<PipelineDetail, 'samples' | 'events' | 'latestError'> {
    const record = this.records.get(name);
    const samples = record?.series.between(-Infinity, this.second - 1) ?? [];
    return { samples, events: this.events.of(name), latestError: record?.latestError };
  }

  signsOf(name: string): Sign[] | undefined {
    return this.records.get(name)?.signsAt(this.app.clock.now());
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
        this.recordOf(event.pipeline)?.series.addRetry(this.second);
        this.recordHiddenError(event);
        break;
      case 'OnFallback':
      case 'OnStaleResult':
        this.recordHiddenError(event);
        break;
      case 'OnReload':
        if (!this.isListed(event.pipeline)) return this.forgetRemoved();
    }
    const sign = SIGNS[event.name];
    if (sign) this.recordOf(event.pipeline)?.noteSign(sign, this.app.clock.now());
    this.note(event, event.pipeline);
  }

  private recordCall(event: EventNamed<'PipelineExecuted'>): void {
    const { outcome, duration, operationKey } = event;
    const verdict = verdictOnCall(outcome, event.context);
    const failed = isFailing(verdict);
    for (const name of this.app.pipelinesUsedBy(event)) {
      const record = this.recordOf(name);
      record?.series.addCall(this.second, duration, failed);
      if (!failed && verdict !== 'mistake') continue;
      if (!failed) record?.series.addMistake(this.second);
      record?.noteError(outcome, verdict === 'refusal', operationKey, this.app.clock.now());
      this.note(event, name);
    }
  }

  /** A failure that the caller may never see. */
  private recordHiddenError(event: EventNamed<'OnRetry' | 'OnFallback' | 'OnStaleResult'>): void {
    const { outcome, operationKey } = event;
    const verdict = verdictOf(outcome, event.context);
    if (!isFailing(verdict) && verdict !== 'mistake') return;
    const record = this.recordOf(event.pipeline);
    record?.noteError(outcome, verdict === 'refusal', operationKey, this.app.clock.now());
  }

  private note(event: ResilienceEvent, pipeline: string | undefined): void {
    const { name, severity, strategy } = event;
    const operationKey = event.operationKey && truncate(String(event.operationKey));
    const topic = `${CHANGES_OF_STATE.exec(name)?.[0] ?? name} ${strategy}`;
    const message = messageOf(event);
    this.events.add({ name, severity, pipeline, strategy, operationKey, message }, topic);
  }

  private recordOf(name = ''): PipelineRecord | undefined {
    let record = this.records.get(name);
    if (!record && this.isListed(name)) this.records.set(name, (record = new PipelineRecord()));
    return record;
  }

  private isListed(name = ''): boolean {
    return this.app.find(name) !== undefined;
  }

  private forgetRemoved(): void {
    for (const name of this.records.keys()) if (!this.isListed(name)) this.records.delete(name);
    this.events.keepOnly((name) => this.isListed(name));
  }
}
