import type { Context } from '../../core/context.js';
import { DURATION_FIELDS, type ResilienceEvent } from '../../core/events/events.js';
import { describeError } from '../../core/failure/describe-error.js';
import type { Outcome } from '../../core/outcome.js';
import { truncate } from '../../core/util/truncate.js';
import { isObject } from '../../core/util/values.js';
import { quote } from './text.js';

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

/** The event's name, then its fields as `key=value`. Any event will do, also one added later. */
export function eventLine(
  event: ResilienceEvent,
  formatResult: (result: unknown) => string | undefined,
): string {
  if (event.name === 'ReloadFailed') return reloadFailedLine(event.error);
  const context = event.context as Context | undefined;
  const fields: Record<string, unknown> = { ...context?.call.logFields(context), ...event };
  const parts: string[] = [event.name];
  const add = (key: string, value: unknown): void => {
    if (typeof value === 'string') parts.push(`${key}=${quote(value)}`);
    if (typeof value === 'boolean') parts.push(`${key}=${value}`);
    if (typeof value !== 'number') return;
    const unit = Object.hasOwn(DURATION_FIELDS, key) && Number.isFinite(value) ? 'ms' : '';
    parts.push(`${key}=${Number(value.toFixed(1))}${unit}`);
  };

  const details = Object.keys(fields).filter((key) => !NOT_DETAILS.has(key));
  for (const key of [...SOURCE, ...details]) add(key, fields[key]);
  for (const key of ['error', 'fault']) if (key in fields) add(key, describeError(fields[key]));

  // Omit the outcome that closed a circuit: it is no failure, though it may be a client error.
  const outcome = event.name === 'OnCircuitClosed' ? undefined : (fields.outcome as Outcome);
  if (outcome?.ok) add('result', formatResult(outcome.result));
  else if (outcome) add('error', describeError(outcome.error));
  return parts.join(' ');
}

/** The log line for a failed reload. Its limit is higher, to fit every problem's path and fix. */
export function reloadFailedLine(error: unknown): string {
  const message = isObject(error) && typeof error.message === 'string' ? error.message : error;
  const mistakes = truncate(String(message).replaceAll('\n  ', ' | '), 4000);
  return `ReloadFailed: The last good settings stay in force. ${mistakes}`;
}
