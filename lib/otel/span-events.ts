import { type Attributes, type Span, trace } from '@opentelemetry/api';
import type { ResilienceEvent } from '../core/events/events.js';

/** Events left off spans: a span already shows a call's start and end, and holds only so many. */
function isRoutine(event: ResilienceEvent): boolean {
  if (event.name === 'ExecutionAttempt') return !event.handled;
  return event.name === 'PipelineExecuting' || event.name === 'PipelineExecuted';
}

export function recordingSpan(): Span | undefined {
  const span = trace.getActiveSpan();
  return span?.isRecording() ? span : undefined;
}

export function addToSpan(event: ResilienceEvent, tags: Attributes): void {
  const span = isRoutine(event) ? undefined : recordingSpan();
  if (!span) return;
  const attributes = { ...tags };
  // Figures and flags only: text and objects may hold a caller's data.
  for (const [key, value] of Object.entries(event)) {
    if (typeof value === 'number' || typeof value === 'boolean') attributes[nameOf(key)] = value;
  }
  span.addEvent(event.name, attributes);
}

function nameOf(key: string): string {
  if (key === 'attemptNumber') return 'attempt.number';
  if (key === 'handled') return 'attempt.handled';
  return `resilience.${key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)}`;
}
