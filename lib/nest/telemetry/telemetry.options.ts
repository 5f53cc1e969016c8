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

/**
 * How events are logged. The functions must be synchronous. If one fails, that is logged and the
 * call goes on.
 *
 * An error is logged with the code of its deepest cause, and with no other properties than its name,
 * status, code and message. A value is cut at 300 characters, and control characters are escaped.
 *
 * Under `bufferLogs`, lines wait for `app.useLogger` and take the form that its logger needs. An
 * application created with `logger: false` gets its last 100 lines if it attaches a logger within a
 * minute of the first. With neither, early lines go to Nest's console.
 */
export interface TelemetryOptions<Text extends string = never> {
  /**
   * How a line is written. `'events'` gives an event's name and data, at its own severity, for
   * programs to parse.
   *
   * `'plain'` gives one sentence for each thing that happened, for people to read. Its wording may
   * change. A line is an error only if a caller was failed or a circuit opened, unless
   * `severityProvider` says otherwise. To see which calls fail, it has every call timed.
   *
   * @remarks
   * In the plain style with `propagation`, a call that fails inside another call is only a warning,
   * since the outer call may still rescue the request. The default style does not time a healthy
   * call.
   * @default 'events'
   */
  style?: 'events' | 'plain';
  /**
   * Gives an event's log level and `event.severity` tag; `undefined` keeps its own. `'None'`
   * silences the log, not the metric. `events$` keeps the original severity.
   *
   * Debug, Information, Warning, Error and Critical become `debug`, `log`, `warn`, `error` and
   * `fatal`. A logger without `fatal`, such as winston with its default levels, gets `error`.
   * @default the event's own severity
   */
  severityProvider?: (args: SeverityProviderArguments) => Severity | 'None' | undefined;
  /**
   * Gives what a line says of a result; `undefined` says nothing.
   * @default a response's status, and nothing of any other result
   */
  resultFormatter?: (args: ResultFormatterArguments) => unknown;
  /**
   * Also logs `PipelineExecuting`, `PipelineExecuted` and every `ExecutionAttempt`, of which only a
   * retry's failed last attempt is logged otherwise. Every call is then timed. The added lines are
   * never collapsed; other events still are.
   * @default false
   */
  logEveryCall?: boolean;
  /**
   * Gives each line fields under `resilience`, for a JSON logger such as pino or winston. The
   * line stays the message. The fields are:
   *
   * - `event`: the event's name, or `Notice` for a warning, control action or failed listener.
   * - `pipeline`, `strategy`, `operationKey`, `partition`, and the event's own data. A duration's
   *   name ends in `Ms`, and an endless one is left out.
   * - `error`, or `fault` for chaos: its `type`, `message`, `code`, `status` and `causeCode`. Codes
   *   are always strings.
   * - `status`: the HTTP status of the response or the error.
   * - `result`: what the line says of the result.
   * - `heldBack` and `partitions`: how many events or partitions the line stands for, and the
   *   partitions that it names.
   *
   * Where they are depends on the logger:
   *
   * - nestjs-pino's `Logger` and nest-winston: at `resilience`. Winston drops the fields of a message
   *   that holds a placeholder such as `%s`, so there that `%` is written as `\u0025`.
   * - Nest 12's `ConsoleLogger` and nestjs-pino's `NativeLogger`: at `params.resilience`, or at
   *   `resilience` with `flattenParams`.
   * - Nest 11's `ConsoleLogger` with `json: true`: at `message.resilience`, beside `message.message`.
   * - Nest 10's and 11's `ConsoleLogger` as text: nowhere, since it prints the line alone.
   * - Any other logger gets `{ message, resilience }` as its message.
   * @default false
   */
  structuredLogs?: boolean;
  /**
   * How long repeats of an event are counted into one line, across all partitions and operations.
   * The line shows the first of them. 0 logs each. It follows the system's clock, not the module's.
   *
   * A circuit's changes, a pipeline's trouble and recovery, the store's loss and recovery, the end
   * of chaos, reloads and control actions are not collapsed. Pending counts are written before
   * them, so no earlier failure follows a recovery, and also when the application closes.
   *
   * Of its partitions' circuits, a breaker logs in one window three changes of partitions that no
   * line has named yet, and 100 of those already named (it remembers 10,000). The rest are summed
   * up by state at the window's end. So the last line that names a partition gives its state, at
   * most one window late. A line with `isManual=true` and no partition holds for all of them.
   * @default '10s'
   */
  collapseWindow?: Duration | Text;
  /**
   * A call is overdue once it has run this long, not counting time in a queue. A pipeline is stuck if
   * three are, or if one is and none has succeeded in that time. Giving this option also turns on the
   * check for troubled pipelines, as the dashboard and `./otel` do, which has every call timed.
   *
   * @remarks
   * The delays between a call's retries count as running time. A stream is never overdue after its
   * first item. A 404 counts as a success here.
   *
   * To learn what slow calls usually take, the module keeps the slowest success of each minute in
   * the last hour. It leaves out the slowest quarter of those, which may come from an incident. It
   * needs successes in two different minutes.
   * @default '10s', or twice what its slow calls usually take if that is longer
   */
  stuckAfter?: Duration | Text;
}

export const telemetrySchema = section({
  style: field.oneOf('events', 'plain').optional(),
  severityProvider: field.callback<TelemetryOptions['severityProvider']>().optional(),
  resultFormatter: field.callback<TelemetryOptions['resultFormatter']>().optional(),
  logEveryCall: field.flag.optional(),
  structuredLogs: field.flag.optional(),
  collapseWindow: field.delay.optional(),
  stuckAfter: field.duration.optional(),
});

export type TelemetrySettings = SettingsOf<typeof telemetrySchema>;
