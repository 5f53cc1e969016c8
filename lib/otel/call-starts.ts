import type { Attributes, Counter } from '@opentelemetry/api';
import type { ResilienceEvent } from '../core/events/events.js';
import { eventTags } from './tags.js';

/** Bounds the memory where nothing collects, or every call has an operation key of its own. */
const MOST_SERIES = 1000;

interface Series {
  readonly pipeline: string | undefined;
  readonly tags: Attributes;
  count: number;
}

/**
 * Adds up the `PipelineExecuting` events until metrics are collected. Every call has one, and the SDK
 * takes longer to find a series by its tags than a whole call takes.
 */
export class CallStarts {
  private readonly byOperation = new Map<string | undefined, Series[]>();
  private size = 0;

  constructor(private readonly counter: Counter) {}

  /** Only for an event whose tags follow from its pipeline and operation key. */
  add(event: ResilienceEvent): void {
    const { pipeline, operationKey } = event;
    const known = this.byOperation.get(operationKey) ?? [];
    const series = known.find((it) => it.pipeline === pipeline);
    if (series) return void series.count++;
    const tags = eventTags(event, event.severity, false);
    this.byOperation.set(operationKey, [...known, { pipeline, tags, count: 0 }]);
    // The first makes the series, so that series stand in the order in which their events came.
    this.counter.add(1, tags);
    if (++this.size >= MOST_SERIES) this.flush();
  }

  flush(): void {
    const all = [...this.byOperation.values()].flat();
    this.byOperation.clear();
    this.size = 0;
    for (const { count, tags } of all) if (count > 0) this.counter.add(count, tags);
  }
}
