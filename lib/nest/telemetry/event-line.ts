import type { Context } from '../../core/context.js';
import { DURATION_FIELDS, type ResilienceEvent, type Severity } from '../../core/events/events.js';
import { describeError } from '../../core/failure/describe-error.js';
import { statusOfResult } from '../../core/failure/response.js';
import { verdictOf } from '../../core/failure/verdict.js';
import type { Outcome } from '../../core/outcome.js';
import { truncate } from '../../core/util/truncate.js';
import { isObject, isPlainObject } from '../../core/util/values.js';
import { errorFields, type Fields, fieldText, type LogRecord } from './log-record.js';
import { quote } from './text.js';

export const UNRECOGNISED =
  'This error was not recognised. If it is no outage, say so in the classify option.';

const SOURCE = ['pipeline', 'strategy', 'operationKey', 'partition'];
const NOT_DETAILS = new Set([
  'name',
  'severity',
  'context',
  'outcome',
  'error',
  'fault',
  ...SOURCE,
]);

/** The event's name, then its data as `key=value`. Any event will do, also one added later. */
export function eventRecord(
  event: ResilienceEvent,
  severity: Severity,
  formatResult: (result: unknown) => string | undefined,
): LogRecord {
  const fields: Fields = { event: event.name };
  if (event.name === 'ReloadFailed') {
    fields.error = errorFields(event.error);
    return { severity, text: reloadFailedLine(event.error), fields };
  }
  const context = event.context as Context | undefined;
  const data: Fields = { ...context?.call.rules?.logFields?.(context), ...event };
  const details = Object.keys(data).filter((key) => !NOT_DETAILS.has(key));
  const parts = [...SOURCE, ...details].flatMap((key) => add(fields, key, data[key]));
  const addError = (key: string, error: unknown): void => {
    parts.push(`${key}=${quote(describeError(error))}`);
    const { status } = (fields[key] = errorFields(error));
    if (status !== undefined) fields.status = status;
  };
  for (const key of ['error', 'fault']) if (key in data) addError(key, data[key]);

  // Omit the outcome that closed a circuit: it is no failure, though it may be a client error.
  const outcome = event.name === 'OnCircuitClosed' ? undefined : (data.outcome as Outcome);
  if (outcome?.ok) {
    parts.push(...add(fields, 'result', formatResult(outcome.result)));
    const status = statusOfResult(outcome.result);
    if (status !== undefined) fields.status = status;
  } else if (outcome) {
    addError('error', outcome.error);
    if (event.name === 'OnCircuitOpened' && verdictOf(outcome, context) === 'unknown') {
      parts.push(...add(fields, 'hint', UNRECOGNISED));
    }
  }
  return { severity, text: [event.name, ...parts].join(' '), fields };
}

/** Puts a value among the fields, and returns its parts of the text. */
function add(fields: Fields, key: string, value: unknown): string[] {
  if (typeof value === 'string') {
    fields[key] = fieldText(value);
    return [`${key}=${quote(value)}`];
  }
  if (typeof value === 'boolean') {
    fields[key] = value;
    return [`${key}=${value}`];
  }
  if (isPlainObject(value)) {
    const group: Fields = (fields[key] = {});
    return Object.entries(value).flatMap(([name, member]) =>
      add(group, name, member).map((part) => `${key}.${part}`),
    );
  }
  if (typeof value !== 'number') return [];
  // JSON cannot hold it, so it gets no field.
  if (!Number.isFinite(value)) return [`${key}=${value}`];
  const isDuration = Object.hasOwn(DURATION_FIELDS, key);
  const rounded = Number(value.toFixed(isDuration ? 1 : 4));
  fields[isDuration ? `${key}Ms` : key] = rounded;
  return [`${key}=${rounded}${isDuration ? 'ms' : ''}`];
}

export function reloadFailedLine(error: unknown): string {
  return `ReloadFailed: The last good settings stay in force. ${reloadProblems(error)}`;
}

/** It may be longer than other values in a line, to fit every problem's path and fix. */
export function reloadProblems(error: unknown): string {
  const message = isObject(error) && typeof error.message === 'string' ? error.message : error;
  return truncate(String(message).replaceAll('\n  ', ' | '), 4000);
}
