import type { Attributes, MeterProvider, TracerProvider } from '@opentelemetry/api';
import * as z from 'zod';
import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import type { ResilienceEvent } from '../core/events/events.js';
import { check } from '../core/schema/check.js';
import * as field from '../core/schema/fields.js';
import { section } from '../core/schema/section.js';
import { isObject } from '../core/util/values.js';

/** Adds, changes or deletes the `tags` of one measurement, synchronously. */
export type MeteringEnricher = (args: {
  readonly tags: Attributes;
  readonly event: ResilienceEvent;
}) => void;

export interface ResilienceOtelOptions {
  /** Where the metrics go. @default the global provider, whenever it is registered */
  meterProvider?: MeterProvider;
  /**
   * Edit the tags of the three `resilience.polly.*` metrics, in this order.
   *
   * @remarks
   * They run before `attempt.number` and `attempt.handled` are added. If one fails or sets an
   * invalid value, its edits are dropped and the error is logged, at most once a minute.
   * @default []
   */
  enrichers?: readonly MeteringEnricher[];
  /**
   * Tags with the partition key as `pipeline.instance`. Every key adds series permanently, so use
   * it only with a few keys.
   *
   * @remarks
   * The start and the end of a call have the tag only if the caller passed `partition`.
   * @default false
   */
  tagPartitions?: boolean;
  /**
   * Adds resilience events to the active span.
   *
   * @remarks
   * Each has the tags of its metric, and the event's numbers and flags, such as
   * `resilience.retry_delay`. The span's status is not changed. A healthy call adds nothing. A call
   * that a circuit refuses adds `OnCircuitRejected`, with the tags of `resilience.refusals`.
   * @default true
   */
  spanEvents?: boolean;
  /**
   * Makes a span for each attempt, which is the active one while the work runs.
   *
   * @remarks
   * A span starts after any queue or delay, so a refusal or a cached result has none. It ends with
   * the attempt's outcome, at a stream's first item, or at a timeout or abort even if the work goes
   * on.
   *
   * If chaos answered in place of the work, `pipeline.name` is the pipeline that owns the chaos. If
   * another library's decorator stands between one of ours and a retry, there is one more span,
   * around all the attempts. An error from the tracer fails no call, and is logged at most once a
   * minute.
   * @default false
   */
  attemptSpans?: boolean;
  /** Where the spans of attempts go. @default the global provider, whenever it is registered */
  tracerProvider?: TracerProvider;
}

export const OTEL_PATH = 'ResilienceOtelModule';

const schema = section({
  meterProvider: field
    .passing<MeterProvider>(
      (value) => isObject(value) && typeof value.getMeter === 'function',
      'an OpenTelemetry MeterProvider',
    )
    .optional(),
  enrichers: z.array(field.callback<MeteringEnricher>(), 'a list of functions').optional(),
  tagPartitions: field.flag.optional(),
  spanEvents: field.flag.optional(),
  attemptSpans: field.flag.optional(),
  tracerProvider: field
    .passing<TracerProvider>(
      (value) => isObject(value) && typeof value.getTracer === 'function',
      'an OpenTelemetry TracerProvider',
    )
    .optional(),
});

export function checkOptions(options: unknown): ResilienceOtelOptions {
  const problems: ConfigProblem[] = [];
  const checked = check(schema, options, OTEL_PATH, problems);
  if (problems.length > 0) throw new ResilienceConfigError(problems);
  return checked ?? {};
}
