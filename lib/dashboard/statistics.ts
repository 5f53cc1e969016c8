import type { ResilienceEvent } from '../core/events/events.js';
import { isFailing, verdictOf } from '../core/failure/verdict.js';
import type { Outcome } from '../core/outcome.js';
import { truncate } from '../core/util/truncate.js';
import type { AppView } from '../nest/inspect.js';
import type { EndedCall } from '../nest/tally/call-tally.js';
import { STANDARD_ORDER, typeOf } from '../pipeline/define/strategy-types.js';
import { messageOf } from './event-message.js';
import { PipelineRecord } from './pipeline-record.js';
import type { Frame, PipelineDetail, Sample, Sign } from './protocol.js';
import { RecentEvents } from './recent-events.js';
import { ShedRequests } from './shed-requests.js';

/** The most samples in a frame, split among the busy pipelines, so catch-up frames stay small. */
const SAMPLES_PER_FRAME = 3000;

/** The changes of one state share a topic, so that merging repeats cannot reorder them. */
const CHANGES_OF_STATE = /^On(Circuit|Store|Pipeline)/;

const SIGNS = new Map<string, Sign>(
  STANDARD_ORDER.flatMap((kind) => Object.entries(typeOf(kind).signs ?? {})),
);

/** Keeps statistics and events, even with no viewer, in a fixed amount of memory per pipeline. */
export class Statistics {
  readonly events = new RecentEvents();
  readonly shed = new ShedRequests();
  private readonly records = new Map<string, PipelineRecord>();

  constructor(private readonly app: AppView) {
    app.onEvent((event) => this.record(event));
    app.onCall((call) => this.recordCall(call));
  }

  /** The second in progress. */
  get second(): number {
    return Math.floor(this.app.clock.now() / 1000);
  }

  seriesBetween(after: number, last: number): Frame['series'] {
    const busy = [...this.app.tallies.keys()]
      .map((name) => ({ name, samples: this.samplesOf(name, after, last) }))
      .filter(({ samples }) => samples.length > 0);
    const share = Math.ceil(SAMPLES_PER_FRAME / busy.length);
    return busy.map(({ name, samples }) => [name, samples.slice(-share)]);
  }

  historyOf(
    name: string,
  ): Pick<PipelineDetail, 'samples' | 'events' | 'latestError' | 'latestClientError'> {
    const { latestError, latestClientError } = this.records.get(name) ?? {};
    const samples = this.samplesOf(name, -Infinity, this.second - 1);
    return { samples, events: this.events.of(name), latestError, latestClientError };
  }

  signsOf(name: string): Sign[] | undefined {
    return this.records.get(name)?.signsAt(this.app.clock.now());
  }

  noteAction(pipeline: string | undefined, done: string): void {
    const message = truncate(done);
    this.events.add({ name: 'DashboardAction', severity: 'Warning', pipeline, message }, message);
  }

  private samplesOf(name: string, after: number, last: number): Sample[] {
    return (this.app.tallies.get(name)?.secondsBetween(after, last) ?? []).map((it) => {
      const { second, calls, failures, retries, refusals, p50, p95, p99 } = it;
      const rare = [it.mistakes, it.clientErrors, it.aborted];
      const sample: Sample = [second, calls, failures, retries, refusals, p50, p95, p99];
      sample.push(...rare.slice(0, rare.findLastIndex((count) => count > 0) + 1));
      return sample;
    });
  }

  private record(event: ResilienceEvent): void {
    const { name, pipeline, operationKey, context } = event;
    if (name === 'PipelineExecuting' || name === 'PipelineExecuted' || name === 'ExecutionAttempt')
      return;
    if (name === 'OnReload' && !this.isListed(pipeline)) return this.forgetRemoved();
    if (name === 'OnRequestShed') this.shed.add(event, this.second);
    const sign = SIGNS.get(name);
    // A failure that the caller may never see.
    const hidden =
      (name === 'OnRetry' || sign === 'covered') && 'outcome' in event && event.outcome;
    for (const concerned of sign || hidden ? this.app.pipelinesOf(event) : []) {
      if (sign) this.recordOf(concerned)?.noteSign(sign, this.app.clock.now());
      if (hidden) this.noteError(concerned, hidden, verdictOf(hidden, context), operationKey);
    }
    this.note(event);
  }

  private recordCall(call: EndedCall): void {
    const { pipelines, outcome, verdict, clientError, duration, endedAt, context } = call;
    const { operationKey, partition } = context;
    for (const pipeline of pipelines) {
      if (clientError) this.recordOf(pipeline)?.noteClientError(outcome, operationKey, endedAt);
      if (!this.noteError(pipeline, outcome, verdict, operationKey)) continue;
      const source = { pipeline, strategy: undefined, operationKey, partition, context };
      const name = 'PipelineExecuted';
      this.note({ name, severity: 'Information', ...source, outcome, duration });
    }
  }

  /** Gives false for an outcome that is no error. */
  private noteError(
    pipeline: string | undefined,
    outcome: Outcome,
    verdict: EndedCall['verdict'],
    operationKey: string | undefined,
  ): boolean {
    if (!isFailing(verdict) && verdict !== 'mistake') return false;
    const now = this.app.clock.now();
    this.recordOf(pipeline)?.noteError(outcome, verdict === 'refusal', operationKey, now);
    return true;
  }

  private note(event: ResilienceEvent): void {
    const { name, severity, pipeline, strategy } = event;
    const operationKey = event.operationKey && truncate(String(event.operationKey));
    const source = name === 'OnRequestShed' ? event.priority : strategy;
    const topic = `${CHANGES_OF_STATE.exec(name)?.[0] ?? name} ${source}`;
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
