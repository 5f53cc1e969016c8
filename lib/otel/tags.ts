import type { Attributes } from '@opentelemetry/api';
import type { ResilienceContext } from '../core/context.js';
import type { ResilienceEvent, ResilienceEventData } from '../core/events/events.js';
import { safely } from '../core/failure/read.js';
import { isFailing, verdictOnCall } from '../core/failure/verdict.js';
import type { Outcome } from '../core/outcome.js';
import { isObject } from '../core/util/values.js';

/** Adds the tags that say where something happened. What is absent gets no tag. */
export function withSource(
  tags: Attributes,
  pipeline: string | undefined,
  partition: string | undefined,
  strategy?: string,
  operationKey?: string,
): Attributes {
  if (pipeline !== undefined) tags['pipeline.name'] = pipeline;
  if (partition !== undefined) tags['pipeline.instance'] = partition;
  if (strategy !== undefined) tags['strategy.name'] = strategy;
  if (operationKey !== undefined) tags['operation.key'] = operationKey;
  return tags;
}

/** The tags that Polly gives to every event, and our verdict on a call or an attempt that has ended. */
export function eventTags(
  event: ResilienceEvent,
  severity: string,
  tagPartitions: boolean,
): Attributes {
  const tags = withSource(
    { 'event.name': event.name, 'event.severity': severity },
    event.pipeline,
    tagPartitions ? event.partition : undefined,
    event.strategy,
    event.operationKey,
  );
  if ('error' in event) tags['exception.type'] = typeOf(event.error);
  else if ('outcome' in event && event.outcome?.ok === false) {
    tags['exception.type'] = typeOf(event.outcome.error);
  }
  if (event.name === 'PipelineExecuted' || event.name === 'ExecutionAttempt') {
    const tag = event.name === 'PipelineExecuted' ? 'call.verdict' : 'attempt.verdict';
    const verdict = verdictTag(event.outcome, event.context);
    // `attempt.handled` says as much, and one more tag would break that series in two at an upgrade.
    const isImplied = verdict === 'failure' && 'handled' in event && event.handled;
    if (verdict && !isImplied) tags[tag] = verdict;
  }
  return tags;
}

export function shedTags(event: ResilienceEventData['OnRequestShed']): Attributes {
  const reason = event.observeOnly ? 'observed' : event.reason;
  return { 'request.priority': event.priority, 'shed.reason': reason };
}

/**
 * A success has none. The kinds of failure share one value, so that queries keep working as we learn
 * to tell more apart.
 */
export function verdictTag(
  outcome: Outcome,
  context: ResilienceContext | undefined,
): string | undefined {
  const verdict = verdictOnCall(outcome, context);
  if (verdict === 'success') return undefined;
  return isFailing(verdict) ? 'failure' : verdict;
}

/** The error's type name. Never the thrown value, which may be private and of any cardinality. */
export function typeOf(error: unknown): string {
  if (!isObject(error)) return error === null ? 'null' : typeof error;
  return safely(() => nameOf(error)) || 'Object';
}

function nameOf(error: Record<PropertyKey, unknown>): string | undefined {
  const { name } = error;
  // A subclass that sets no name of its own inherits 'Error'. On other objects, `name` is data.
  if (typeof name === 'string' && name !== '' && name !== 'Error' && 'stack' in error) return name;
  return (error.constructor as { name?: string } | undefined)?.name;
}
