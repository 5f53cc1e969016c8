import type { Logger } from '@nestjs/common';
import type { EventHub } from '../../core/events/event-hub.js';
import type { ResilienceEvent, Severity } from '../../core/events/events.js';
import { describeError } from '../../core/failure/describe-error.js';
import { statusOfResult } from '../../core/failure/response.js';
import type { Clock } from '../../core/time/clock.js';
import { show } from '../../core/util/show.js';
import { truncate } from '../../core/util/truncate.js';
import { ignore, isThenable } from '../../core/util/values.js';
import { eventLine } from './event-line.js';
import { LogThrottle } from './log-throttle.js';
import type { TelemetrySettings } from './telemetry.options.js';
import { LONGEST_VALUE, oneLine } from './text.js';

const METHODS = {
  Debug: 'debug',
  Information: 'log',
  Warning: 'warn',
  Error: 'error',
  Critical: 'fatal',
} as const;

/** Writes one application's events to Nest's logger. */
export class EventLog {
  private readonly throttle: LogThrottle;
  /** Caches `severityProvider`'s answers, so that the log and the metrics get the same one. */
  private readonly provided = new WeakMap<ResilienceEvent, Severity | 'None'>();

  constructor(
    private readonly logger: Logger,
    private readonly settings: TelemetrySettings,
    clock: Clock,
  ) {
    const { collapseWindow = 10_000 } = settings;
    this.throttle = new LogThrottle(clock, collapseWindow, (severity, line) =>
      this.write(severity, line),
    );
  }

  listenTo(events: EventHub): void {
    const tracing = this.settings.logEveryCall ?? false;
    events.subscribe((event) => this.log(event), { tracing, reportsFailures: true });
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
    this.throttle.add(
      what,
      'Error',
      () => `${what}: ${truncate(describeError(error), LONGEST_VALUE)}`,
    );
  };

  /** Never throws: a broken logger must not fail a call, nor crash the process from a timer. */
  write(severity: Severity, line: string): void {
    const { logger } = this;
    try {
      // `fatal` is optional in a custom logger, and Nest drops the line if it is missing.
      const lacksFatal = severity === 'Critical' && !logger.localInstance.fatal;
      logger[lacksFatal ? 'error' : METHODS[severity]](oneLine(line));
    } catch {
      // The logger itself failed, so the error cannot be reported.
    }
  }

  flush(): void {
    this.throttle.flush();
  }

  private log(event: ResilienceEvent): void {
    const routine = isRoutine(event);
    if (routine && !this.settings.logEveryCall) return;
    let severity = this.severityOf(event);
    if (severity === 'None') {
      // These two cannot be silenced: nothing else would report the failure.
      if (event.name !== 'ObserverFailed' && event.name !== 'ReloadFailed') return;
      severity = event.severity;
    }

    const line = (): string => eventLine(event, (result) => this.format(result, event));
    if (routine || isChangeOfState(event)) return this.write(severity, line());
    const kind = `${event.name}\n${severity}\n${event.pipeline}\n${event.strategy}`;
    this.throttle.add(kind, severity, line);
  }

  private askForSeverity(event: ResilienceEvent): Severity | 'None' {
    try {
      const given = atOnce(this.settings.severityProvider?.({ event, context: event.context }));
      if (given === undefined) return event.severity;
      if (given === 'None' || Object.hasOwn(METHODS, given)) return given;
      const expected = [...Object.keys(METHODS), 'None'].join(', ');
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

/**
 * State changes are never throttled, or the log could end on the wrong state. They are rare, except
 * those of partitions, which may come by the thousand and so are throttled.
 */
function isChangeOfState({ name, partition }: ResilienceEvent): boolean {
  if (name.startsWith('OnCircuit')) return partition === undefined;
  return name === 'OnReload' || name === 'ReloadFailed';
}

function atOnce<T>(answer: T): T {
  if (!isThenable(answer)) return answer;
  answer.then(undefined, ignore);
  throw new TypeError('it must be synchronous, but returned a promise');
}
