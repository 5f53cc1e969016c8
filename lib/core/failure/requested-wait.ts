import { ResilienceError } from '../errors.js';
import type { Outcome } from '../outcome.js';
import { isObject } from '../util/values.js';
import { causeChain, isRefusal } from './failure.js';

/** How long the other side asked us to wait, in milliseconds, if it did. */
export function requestedWaitOf(outcome: Outcome): number | undefined {
  if (outcome.ok) return fromHeaders(outcome.result);
  for (const error of causeChain(outcome.error)) {
    if (error instanceof ResilienceError && isRefusal(error)) {
      return (error as { retryAfter?: number }).retryAfter;
    }
    const asked = fromHeaders(error) ?? fromHeaders(error.response);
    if (asked !== undefined) return asked;
  }
  return undefined;
}

/** Whether the other side said that trying again is pointless. */
export function forbidsRetry(outcome: Outcome): boolean {
  const carrier = outcome.ok ? outcome.result : outcome.error;
  return headerOf(carrier, 'x-should-retry') === 'false';
}

function fromHeaders(carrier: unknown): number | undefined {
  return parse(headerOf(carrier, 'retry-after'));
}

function headerOf(carrier: unknown, wanted: string): unknown {
  if (!isObject(carrier) || !isObject(carrier.headers)) return undefined;
  const { headers } = carrier;
  const value: unknown =
    typeof headers.get === 'function'
      ? (headers as unknown as Headers).get(wanted)
      : Object.entries(headers).find(([name]) => name.toLowerCase() === wanted)?.[1];
  return Array.isArray(value) ? value[0] : value;
}

function parse(value: unknown): number | undefined {
  if (typeof value !== 'string' && typeof value !== 'number') return undefined;
  const text = String(value).trim();
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * 1000;
  // Date.parse takes almost anything, '-5' included, so first ask for a time of day.
  if (!/\d\d:\d\d:\d\d/.test(text)) return undefined;
  // HTTP's oldest date form names no zone, and means GMT.
  const date = Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text);
  return Number.isNaN(date) ? undefined : Math.max(0, date - Date.now());
}
