import type { Logger } from '@nestjs/common';
import type { EventHub } from '../../core/events/event-hub.js';
import type { ResilienceEvent, Severity } from '../../core/events/events.js';
import { describeError } from '../../core/failure/describe-error.js';
import { statusOfResult } from '../../core/failure/response.js';
import { isFailing } from '../../core/failure/verdict.js';
import type { Clock } from '../../core/time/clock.js';
import { show } from '../../core/util/show.js';
import { truncate } from '../../core/util/truncate.js';
import { ignore, isThenable } from '../../core/util/values.js';
import type { CallTally } from '../tally/call-tally.js';
import { eventRecord } from './event-line.js';
import { errorFields, heldBack, type LogRecord } from './log-record.js';
import { LogThrottle } from './log-throttle.js';
import { LogWriter, SEVERITIES } from './log-writer.js';
import { isOfPartitionCircuit, PartitionLog } from './partition-log.js';
import { endOf, isToldByAnother, plainLine, plainSeverityOf } from './plain-line.js';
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
  private readonly provided = new WeakMap<ResilienceEvent, Severity | 'None' | undefined>();
  private isMuted = false;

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
      if (this.isPlain && isToldByAnother(event)) return;
      // In plain words, the end of a call comes from the tally, which knows whether it failed.
      if (this.isPlain && event.name === 'PipelineExecuted') return;
      if (tracing || !this.isRoutine(event)) this.turns.take(() => this.log(event));
    };
    events.subscribe(listener, { tracing, reportsFailures: true });
  }

  /** No event says that a caller was failed, which is what a plain log most needs to tell. */
  followCalls(tally: CallTally): void {
    if (!this.isPlain) return;
    tally.onCall((call) => {
      const hasFailed = isFailing(call.verdict) || call.verdict === 'mistake';
      if (hasFailed || this.settings.logEveryCall)
        this.turns.take(() => this.log(endOf(call, hasFailed)));
    });
  }

  /** Never throws. */
  severityOf(event: ResilienceEvent): Severity | 'None' {
    return this.providedFor(event) ?? event.severity;
  }

  /** Logs an error from user code that cannot be thrown to any caller. */
  readonly report = (what: string, error: unknown): void => {
    this.throttled(what, () => ({
      severity: this.isPlain ? 'Warning' : 'Error',
      text: `${what}: ${truncate(describeError(error), LONGEST_VALUE)}`,
      fields: { event: NOTICE, error: errorFields(error) },
    }));
  };

  /**
   * Writes a line that is never held back. Never throws.
   * @param plain The same as a sentence, if the line is not one.
   */
  write(severity: Severity, line: string, plain = line): void {
    const text = this.isPlain ? plain : line;
    this.turns.take(() => this.announce({ severity, text, fields: { event: NOTICE } }));
  }

  flush(): void {
    this.release();
    this.writer.stopWaiting();
  }

  private get isPlain(): boolean {
    return this.settings.style === 'plain';
  }

  /** Events logged only under `logEveryCall`. `OnRetry` or `OnHedging` covers a non-final failure. */
  private isRoutine({ name, severity }: ResilienceEvent): boolean {
    if (name === 'ExecutionAttempt') return this.isPlain || severity !== 'Error';
    return (
      name === 'PipelineExecuting' || (name === 'PipelineExecuted' && severity === 'Information')
    );
  }

  /** For a test whose faults are meant, and would bury what it has to say. */
  mute(): void {
    this.isMuted = true;
  }

  private log(event: ResilienceEvent): void {
    if (this.isMuted && event.name !== 'ObserverFailed') return;
    const own = this.isPlain ? plainSeverityOf(event) : event.severity;
    const given = this.providedFor(event) ?? own;
    if (isOfPartitionCircuit(event)) return this.partitions.add(event, given);
    const { name } = event;
    // These two cannot be silenced: nothing else would report the failure.
    if (given === 'None' && name !== 'ObserverFailed' && name !== 'ReloadFailed') return;

    const severity = given === 'None' ? own : given;
    const record = (): LogRecord => this.recordOf(event, severity);
    if (CHANGES_OF_STATE.has(name)) this.announce(record());
    else if (this.isRoutine(event)) this.writer.write(record());
    else this.throttled(`${kindOf(event)}\n${severity}`, record);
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
    const format = (result: unknown): string | undefined => this.format(result, event);
    const record = eventRecord(event, severity, format);
    if (!this.isPlain) return record;
    // The fields have the result as it was formatted, so the user's function is called only once.
    return { ...record, text: plainLine(event, record.fields.result as string | undefined) };
  }

  private providedFor(event: ResilienceEvent): Severity | 'None' | undefined {
    if (!this.settings.severityProvider) return undefined;
    return this.provided.getOrInsertComputed(event, () => this.askForSeverity(event));
  }

  private askForSeverity(event: ResilienceEvent): Severity | 'None' | undefined {
    try {
      const given = atOnce(this.settings.severityProvider?.({ event, context: event.context }));
      if (given === undefined || given === 'None' || SEVERITIES.includes(given)) return given;
      const expected = [...SEVERITIES, 'None'].join(', ');
      throw new TypeError(`expected one of ${expected}, found ${show(given)}`);
    } catch (error) {
      this.report('telemetry.severityProvider failed', error);
      return undefined;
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

/** Lines of one kind are collapsed. A flood of shed low-priority requests must not hide a critical one. */
function kindOf(event: ResilienceEvent): string {
  const source = event.name === 'OnRequestShed' ? event.priority : event.strategy;
  return `${event.pipeline}\n${source}\n${event.name}`;
}

function atOnce<T>(answer: T): T {
  if (!isThenable(answer)) return answer;
  answer.then(undefined, ignore);
  throw new TypeError('it must be synchronous, but returned a promise');
}
