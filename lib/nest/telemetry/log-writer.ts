import type { Logger, LoggerService } from '@nestjs/common';
import { clearInterval, setInterval } from '../../core/time/real-timers.js';
import { detached } from '../../core/util/detached.js';
import type { Fields, LogRecord } from './log-record.js';
import { hasFatal, structuredArguments, takesStack } from './logger-dialects.js';
import { oneLine } from './text.js';

const METHODS = {
  Debug: 'debug',
  Information: 'log',
  Warning: 'warn',
  Error: 'error',
  Critical: 'fatal',
} as const;

type Method = (typeof METHODS)[keyof typeof METHODS];

export const SEVERITIES: readonly string[] = Object.keys(METHODS);

/** An application created with `logger: false` has a minute from its first line to attach one. */
const LOOK_EVERY = 250;
const MOST_LOOKS = 240;
const MOST_WAITING = 100;

/** Hands records to the application's logger, also those written before it was attached. */
export class LogWriter {
  /**
   * Nest's logger, with a stand-in for the application's. Under `bufferLogs` Nest calls the stand-in
   * later, and only then is it known which logger the line must suit.
   */
  private readonly front: Logger;
  /** The latest records, while the application has never had a logger. */
  private waiting: LogRecord[] | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly logger: Logger,
    private readonly structured: boolean,
  ) {
    const standIn = Object.fromEntries(
      Object.values(METHODS).map((method) => [
        method,
        (text: string, ...rest: unknown[]) => this.deliver(method, text, rest),
      ]),
    );
    this.front = Object.create(logger, { localInstance: { value: standIn } }) as Logger;
    this.waiting = this.attached ? undefined : [];
  }

  /** Never throws: a broken logger must not fail a call, nor crash the process from a timer. */
  readonly write = (record: LogRecord): void => {
    if (this.waiting && !this.attached) return this.keep(record, this.waiting);
    this.stopWaiting();
    // The first releases of Nest 10 have no `fatal`.
    const method = METHODS[record.severity] in this.front ? METHODS[record.severity] : 'error';
    try {
      this.front[method](oneLine(record.text), ...(this.structured ? [record.fields] : []));
    } catch {
      // The logger itself failed, so the error cannot be reported.
    }
  };

  /** Writes the records that wait for a logger, which drops them if there still is none. */
  stopWaiting(): void {
    const { waiting = [] } = this;
    this.waiting = undefined;
    clearInterval(this.timer);
    for (const record of waiting) this.write(record);
  }

  /** Nest's type leaves out `logger: false`. */
  private get attached(): LoggerService | undefined {
    return this.logger.localInstance;
  }

  private keep(record: LogRecord, waiting: LogRecord[]): void {
    if (waiting.push(record) > MOST_WAITING) waiting.shift();
    let looks = 0;
    // Nest tells nobody of `useLogger`.
    const look = (): void => {
      if (this.attached || ++looks >= MOST_LOOKS) this.stopWaiting();
    };
    this.timer ??= detached(() => setInterval(look, LOOK_EVERY).unref());
  }

  /** @param rest The fields, if structured, and last the context that Nest has added. */
  private deliver(wanted: Method, text: string, rest: unknown[]): void {
    const logger = this.attached;
    if (!logger) return;
    try {
      const method = wanted === 'fatal' && !hasFatal(logger) ? 'error' : wanted;
      const args: [unknown, ...unknown[]] = this.structured
        ? structuredArguments(logger, text, rest[0] as Fields)
        : [text];
      if (args.length === 1 && takesStack(logger, method)) args.push(undefined);
      logger[method]?.(...args, rest.at(-1));
    } catch {
      // As in `write`. Here it would also stop Nest from flushing the rest of its buffer.
    }
  }
}
