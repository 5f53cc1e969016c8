import type { OnApplicationBootstrap, OnApplicationShutdown } from '@nestjs/common';
import { type BatchObservableCallback, metrics } from '@opentelemetry/api';
import type { Refusal } from '../core/events/event-hub.js';
import type { ResilienceEvent } from '../core/events/events.js';
import type { AppView } from '../nest/inspect.js';
import { type Enrich, guarded } from './enrichers.js';
import { Gauges } from './gauges.js';
import { Instruments } from './instruments.js';
import type { ResilienceOtelOptions } from './otel.options.js';
import { addToSpan, recordingSpan } from './span-events.js';
import { eventTags, shedTags, withSource } from './tags.js';

/** Turns one application's events and refusals into measurements. */
export class MetricsRecorder implements OnApplicationBootstrap, OnApplicationShutdown {
  private readonly enrichers: readonly Enrich[];
  private readonly tagPartitions: boolean;
  private readonly spanEvents: boolean;
  private readonly gauges: Gauges;
  private bound: Instruments | undefined;
  private stopObserving: (() => void) | undefined;
  private closed = false;

  constructor(
    private readonly app: AppView,
    private readonly options: ResilienceOtelOptions,
  ) {
    const { enrichers = [], tagPartitions = false, spanEvents = true } = options;
    this.enrichers = enrichers.map((enricher, index) => guarded(enricher, index, app));
    this.tagPartitions = tagPartitions;
    this.spanEvents = spanEvents;
    this.gauges = new Gauges(app, tagPartitions);

    app.onEvent((event) => this.record(event));
    app.onRefusal((refusal) => this.countRefusal(refusal));
  }

  /** Creates the instruments now, so that an application without traffic has its gauges. */
  onApplicationBootstrap(): void {
    this.instruments();
  }

  /** The provider may outlive the application. Its next collection gets zeros, and is the last. */
  onApplicationShutdown(): void {
    this.closed = true;
  }

  private record(event: ResilienceEvent): void {
    const instruments = this.instruments();
    const severity = this.app.severityOf(event);
    if (this.isPlainStart(event, severity)) return instruments.callStarts.add(event);
    let tags = eventTags(event, severity, this.tagPartitions);
    for (const enrich of this.enrichers) tags = enrich(tags, event);

    if (event.name === 'PipelineExecuted') {
      instruments.pipelineDuration.record(event.duration, tags);
    } else if (event.name === 'ExecutionAttempt') {
      tags['attempt.number'] = event.attemptNumber;
      tags['attempt.handled'] = event.handled;
      if (event.duration !== undefined) instruments.attemptDuration.record(event.duration, tags);
    } else {
      instruments.events.add(1, tags);
    }
    if (event.name === 'OnRequestShed') instruments.shedRequests.add(1, shedTags(event));
    if (this.spanEvents) addToSpan(event, tags);
  }

  /** The start of a call whose tags nothing changes, while a collection is still to come. */
  private isPlainStart(event: ResilienceEvent, severity: string): boolean {
    if (event.name !== 'PipelineExecuting' || this.closed) return false;
    const hasPartitionTag = this.tagPartitions && event.partition !== undefined;
    return severity === event.severity && this.enrichers.length === 0 && !hasPartitionTag;
  }

  private countRefusal({ pipeline, strategy, code, context, hasEvent }: Refusal): void {
    const partition = this.tagPartitions ? context.partition : undefined;
    const reason = { 'refusal.reason': code };
    const tags = withSource(reason, pipeline, partition, strategy, context.operationKey);
    this.instruments().refusals.add(1, tags);
    if (this.spanEvents && !hasEvent) recordingSpan()?.addEvent('OnCircuitRejected', tags);
  }

  /**
   * Looks up the provider each time: a meter taken before the SDK starts stays a
   * no-op for ever.
   */
  private instruments(): Instruments {
    const provider = this.options.meterProvider ?? metrics.getMeterProvider();
    if (this.bound?.provider === provider) return this.bound;
    this.bound?.callStarts.flush();
    this.stopObserving?.();
    this.bound = new Instruments(provider);
    this.observe(this.bound);
    return this.bound;
  }

  private observe({ meter, gauges, callStarts }: Instruments): void {
    const observed = Object.values(gauges);
    const collect: BatchObservableCallback = (result) => {
      callStarts.flush();
      for (const { gauge, value, tags } of this.gauges.read(this.closed)) {
        result.observe(gauges[gauge], value, tags);
      }
      if (this.closed) this.stopObserving?.();
    };
    meter.addBatchObservableCallback(collect, observed);
    this.stopObserving = () => meter.removeBatchObservableCallback(collect, observed);
  }
}
