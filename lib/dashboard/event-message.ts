import { type CallFigures, DURATION_FIELDS, type ResilienceEvent } from '../core/events/events.js';
import { describeError } from '../core/failure/describe-error.js';
import { statusOfResult } from '../core/failure/response.js';
import type { Outcome } from '../core/outcome.js';
import { percentText } from '../core/util/percent.js';
import { truncate } from '../core/util/truncate.js';
import { durationText } from '../core/time/duration-text.js';

/** Summarises an event's numbers and error. It goes by field name, so new events work too. */
export function messageOf(event: ResilienceEvent): string {
  const data = event as unknown as Record<string, unknown>;
  const parts: string[] = [];
  if (data.isManual === true) parts.push('manual');
  if (event.name === 'OnPipelineTroubled') {
    parts.push(
      event.denied ? 'denied' : event.trouble,
      `${event.inFlight} in flight`,
      `${event.queued} queued`,
    );
  }
  if (event.name === 'OnRequestShed') parts.push(`${event.priority} priority`, event.reason);
  if (event.name === 'OnChaosEnded') {
    const success = (figures?: CallFigures): string =>
      figures ? percentText(figures.successRatio, 1) : 'no calls';
    parts.push(event.reason, `success ${success(event.before)} → ${success(event.during)}`);
  }
  if (event.partition !== undefined) parts.push(`partition ${truncate(event.partition, 60)}`);
  if (typeof data.attemptNumber === 'number') parts.push(`attempt ${data.attemptNumber}`);
  // The age in this event is not its own, but that of the oldest call.
  const labels = event.name === 'OnPipelineTroubled' ? { age: 'oldest' } : DURATION_FIELDS;
  for (const [field, label] of Object.entries(labels)) {
    const ms = data[field];
    if (typeof ms === 'number' && Number.isFinite(ms))
      parts.push(`${label} ${durationText(Math.round(ms))}`);
  }

  const outcome = data.outcome as Outcome | undefined;
  const error = outcome?.ok === false ? outcome.error : (data.error ?? data.fault);
  if (error !== undefined) parts.push(describeError(error));
  const status = outcome?.ok ? statusOfResult(outcome.result) : undefined;
  if (status !== undefined) parts.push(`HTTP ${status}`);
  return truncate(parts.join(', '));
}
