import type { ResilienceContext } from '../../core/context.js';
import type { ResilienceEvent, Severity } from '../../core/events/events.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { Duration } from '../../core/time/duration.js';

export interface SeverityProviderArguments {
  readonly event: ResilienceEvent;
  /** Absent when no call caused the event. */
  readonly context: ResilienceContext | undefined;
}

export interface ResultFormatterArguments {
  readonly result: unknown;
  /** Absent when no call caused the event. */
  readonly context: ResilienceContext | undefined;
}

/** How events are logged. The functions must be synchronous. */
export interface TelemetryOptions<Text extends string = never> {
  /**
   * Gives an event's log level and `event.severity` tag; `undefined` keeps its own. `'None'`
   * silences the log, not the metric.
   * @default the event's own severity
   */
  severityProvider?: (args: SeverityProviderArguments) => Severity | 'None' | undefined;
  /**
   * Gives what a line says of a result; `undefined` says nothing.
   * @default a response's status, and nothing of any other result
   */
  resultFormatter?: (args: ResultFormatterArguments) => unknown;
  /** Also logs every call and attempt, healthy or not, which has them all timed. @default false */
  logEveryCall?: boolean;
  /**
   * Gives each line fields under `resilience`, for a JSON logger such as pino or winston.
   * @default false
   */
  structuredLogs?: boolean;
  /** How long repeats of an event are counted into one line. 0 logs each. @default '10s' */
  collapseWindow?: Duration | Text;
  /**
   * A pipeline is stuck once a call has run this long while none succeeded. Giving it also turns on
   * the watch for troubled pipelines, as the dashboard and `./otel` do, which has every call timed.
   * @default '10s', or twice the slowest success of the last hour if that is longer
   */
  stuckAfter?: Duration | Text;
}

export const telemetrySchema = section({
  severityProvider: field.callback<TelemetryOptions['severityProvider']>().optional(),
  resultFormatter: field.callback<TelemetryOptions['resultFormatter']>().optional(),
  logEveryCall: field.flag.optional(),
  structuredLogs: field.flag.optional(),
  collapseWindow: field.delay.optional(),
  stuckAfter: field.duration.optional(),
});

export type TelemetrySettings = SettingsOf<typeof telemetrySchema>;
