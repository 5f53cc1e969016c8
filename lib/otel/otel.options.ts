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
  /** Edit the tags of Polly's three instruments, in this order. @default [] */
  enrichers?: readonly MeteringEnricher[];
  /** Tags with the partition key as `pipeline.instance`. Every key adds series. @default false */
  tagPartitions?: boolean;
  /** Adds resilience events to the active span. @default true */
  spanEvents?: boolean;
  /** Makes a span for each attempt, which is the active one while the work runs. @default false */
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
