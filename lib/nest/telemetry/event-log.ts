import type { Logger } from '@nestjs/common';
import type { EventHub } from '../../core/events/event-hub.js';
import type { ResilienceEvent, Severity } from '../../core/events/events.js';
import { describeError } from '../../core/failure/describe-error.js';
import { statusOfResult } from '../../core/failure/response.js';
import type { Clock } from '../../core/time/clock.js';
import { show } from '../../core/util/show.js';
import { truncate } from '../../core/util/truncate.js';
import { ignore, isThenable } from '../../core/util/values.js';
import { eventRecord } from './event-line.js';
import { errorFields, heldBack, type LogRecord } from './log-record.js';
import { LogThrottle } from './log-throttle.js';
import { LogWriter, SEVERITIES } from './log-writer.js';
import { isOfPartitionCircuit, PartitionLog } from './partition-log.js';
import type { TelemetrySettings } from './telemetry.options.js';
import { LONGEST_VALUE } from './text.js';
import { Turns } from './turns.js';

/** These are never throttled, or the log could end on the wrong state. */
const CHANGES_OF_STATE = new Set<string>([
  'OnCircuitOpened',
  'OnCircuitHalfOpened',
  'OnCircuitClosed',
  'OnPipelineTroubled',
  'OnPipelineRecovered',
  'OnStoreLost',
  'OnStoreRecovered',
  'OnChaosEnded',
  'OnReload',
  'ReloadFailed',
]);

/** The `event` field of a line that tells of no event. */
const NOTICE = 'Notice';

/** Writes one application's events to Nest's logger. */
export class EventLog {
  private readonly writer: LogWriter;
  private readonly repeats: LogThrottle<{ example: LogRecord; count: number }>;
  private readonly partitions: PartitionLog;
  private readonly turns = new Turns((error) => this.report('Logging an event failed', error));
  /** Caches `severityProvider`'s answers, so that the log and the metrics get the same one. */
  private readonly provided = new WeakMap<ResilienceEvent, Severity | 'None'>();

  constructor(
    logger: Logger,
    private readonly settings: TelemetrySettings,
    clock: Clock,
  ) {
    const { collapseWindow = 10_000, structuredLogs = false } = settings;
    const { write } = (this.writer = new LogWriter(logger, structuredLogs));
    this.repeats = new LogThrottle(clock, collapseWindow, ({ example, count }) =>
      write(heldBack(example, count)),
    );
    this.partitions = new PartitionLog(
      clock,
      collapseWindow,
      (event, severity) => this.recordOf(event, severity),
      (record) => {
        const { event, pipeline } = record.fields;
        if (event === 'OnCircuitClosed') this.repeats.release(`${String(pipeline)}\n`);
        write(record);
      },
    );
  }

  listenTo(events: EventHub): void {
    const tracing = this.settings.logEveryCall ?? false;
    const listener = (event: ResilienceEvent): void => {
      if (tracing || !isRoutine(event)) this.turns.take(() => this.log(event));
    };
    events.subscribe(listener, { tracing, reportsFailures: true });
  }

  /** Never throws. */
  severityOf(event: ResilienceEvent): Severity | 'None' {
    if (!this.settings.severityProvider) return event.severity;
    let severity = this.provided.get(event);
    if (!severity) this.provided.set(event, (severity = this.askForSeverity(event)));
    return severity;
  }

  /** Logs an error from user code that cannot be thrown to any caller. */
  readonly report = (what: string, error: unknown): void => {
    this.throttled(what, () => ({
      severity: 'Error',
      text: `${what}: ${truncate(describeError(error), LONGEST_VALUE)}`,
      fields: { event: NOTICE, error: errorFields(error) },
    }));
  };

  /** Writes a line that is never held back. Never throws. */
  write(severity: Severity, line: string): void {
    this.turns.take(() => this.announce({ severity, text: line, fields: { event: NOTICE } }));
  }

  flush(): void {
    this.release();
    this.writer.stopWaiting();
  }

  private log(event: ResilienceEvent): void {
    const given = this.severityOf(event);
    if (isOfPartitionCircuit(event)) return this.partitions.add(event, given);
    const { name, pipeline, strategy } = event;
    // These two cannot be silenced: nothing else would report the failure.
    if (given === 'None' && name !== 'ObserverFailed' && name !== 'ReloadFailed') return;

    const severity = given === 'None' ? event.severity : given;
    const record = (): LogRecord => this.recordOf(event, severity);
    if (CHANGES_OF_STATE.has(name)) this.announce(record());
    else if (isRoutine(event)) this.writer.write(record());
    else this.throttled(`${pipeline}\n${strategy}\n${name}\n${severity}`, record);
  }

  /** What was held back happened earlier. Written after a recovery, it would read as a new failure. */
  private announce(record: LogRecord): void {
    this.release();
    this.writer.write(record);
  }

  private release(): void {
    this.repeats.release();
    this.partitions.release();
  }

  /** @param record Not called for a line that is only counted. */
  private throttled(kind: string, record: () => LogRecord): void {
    const { repeats } = this;
    if (repeats.admits(kind)) return this.writer.write(record());
    (repeats.held(kind) ?? repeats.hold(kind, { example: record(), count: 0 })).count++;
  }

  private recordOf(event: ResilienceEvent, severity: Severity): LogRecord {
    return eventRecord(event, severity, (result) => this.format(result, event));
  }

  private askForSeverity(event: ResilienceEvent): Severity | 'None' {
    try {
      const given = atOnce(this.settings.severityProvider?.({ event, context: event.context }));
      if (given === undefined) return event.severity;
      if (given === 'None' || SEVERITIES.includes(given)) return given;
      const expected = [...SEVERITIES, 'None'].join(', ');
      throw new TypeError(`expected one of ${expected}, found ${show(given)}`);
    } catch (error) {
      this.report('telemetry.severityProvider failed', error);
      return event.severity;
    }
  }

  private format(result: unknown, { context }: ResilienceEvent): string | undefined {
    const { resultFormatter } = this.settings;
    if (!resultFormatter) return statusOfResult(result)?.toString();
    try {
      const given = atOnce(resultFormatter({ result, context }));
      return given === undefined || typeof given === 'string' ? given : show(given);
    } catch (error) {
      this.report('telemetry.resultFormatter failed', error);
      return undefined;
    }
  }
}

/** Events logged only under `logEveryCall`. `OnRetry` or `OnHedging` covers a non-final failure. */
function isRoutine({ name, severity }: ResilienceEvent): boolean {
  if (name === 'ExecutionAttempt') return severity !== 'Error';
  return name === 'PipelineExecuting' || name === 'PipelineExecuted';
}

function atOnce<T>(answer: T): T {
  if (!isThenable(answer)) return answer;
  answer.then(undefined, ignore);
  throw new TypeError('it must be synchronous, but returned a promise');
}
