import { ConsoleLogger, type LoggerService } from '@nestjs/common';
import { read, readPath } from '../../core/failure/read.js';
import type { Fields } from './log-record.js';

// Nest hands a logger whatever it was given, and each logger reads the arguments in its own way.

/** The arguments that make this logger write one record with a message and these fields. */
export function structuredArguments(
  logger: LoggerService,
  message: string,
  resilience: Fields,
): [unknown, ...unknown[]] {
  if (takesParams(logger)) return [message, { resilience }];
  // It would print an object over many lines.
  if (logger instanceof ConsoleLogger && !readPath(logger, 'options', 'json')) return [message];
  if (isPino(logger)) return [{ resilience }, message];
  // Winston drops the fields of a message that has a placeholder, as a URL's `%c3` seems to be.
  const safe = winstonOf(logger) ? message.replace(/%(?=[scdjifoO%])/g, '\\u0025') : message;
  return [{ message: safe, resilience }];
}

/** `fatal` is optional. nest-winston has it, but winston drops the line unless it has that level. */
export function hasFatal(logger: LoggerService): boolean {
  const winston = winstonOf(logger);
  return winston ? readPath(winston, 'levels', 'fatal') !== undefined : logger.fatal !== undefined;
}

/** Whether this method's second argument is a stack, so that the context must come third. */
export function takesStack(logger: LoggerService, method: string): boolean {
  return method === 'error' || (method === 'fatal' && winstonOf(logger) !== undefined);
}

/** Nest 12's `ConsoleLogger`, and nestjs-pino's `NativeLogger`, take fields after the message. */
function takesParams(logger: LoggerService): boolean {
  return 'stringifyParams' in logger
    ? readPath(logger, 'options', 'structuredParams') !== false
    : read(logger, 'structuredParams') === true;
}

/** nestjs-pino's `Logger`, which passes its arguments on to pino. */
function isPino(logger: LoggerService): boolean {
  return 'contextName' in logger && !('structuredParams' in logger);
}

function winstonOf(logger: LoggerService): unknown {
  return (logger as { getWinstonLogger?: () => unknown }).getWinstonLogger?.();
}
