/** How many milliseconds the sender of a request will wait for its answer. */
export const TIMEOUT_HEADER = 'x-timeout-ms';

/** Reads such a header. Zero counts as malformed, since senders disagree on what it means. */
export function millisecondsIn(value: unknown): number | undefined {
  const ms = typeof value === 'string' && /^\d{1,10}$/.test(value) ? Number(value) : 0;
  return ms > 0 ? ms : undefined;
}
