import type { Context } from '../../core/context.js';
import type { CallFigures, ResilienceEvent, Severity } from '../../core/events/events.js';
import { describeError } from '../../core/failure/describe-error.js';
import { verdictOf } from '../../core/failure/verdict.js';
import type { Outcome } from '../../core/outcome.js';
import { AttemptScope } from '../../core/propagation/attempt-scope.js';
import { durationText } from '../../core/time/duration-text.js';
import { percentText } from '../../core/util/percent.js';
import { truncate } from '../../core/util/truncate.js';
import type { EndedCall } from '../tally/call-tally.js';
import { reloadProblems, UNRECOGNISED } from './event-line.js';
import { LONGEST_VALUE, quote } from './text.js';

const ENDINGS = {
  expired: 'has reached the end of its duration',
  aborted: 'was aborted, because too many calls failed or were given up',
  reset: 'was reset',
  replaced: 'was replaced',
  stopped: 'was stopped',
};

const time = (ms: number): string => durationText(Math.round(ms));
const errorText = (error: unknown): string => truncate(describeError(error), LONGEST_VALUE);
const served = (figures: CallFigures): string =>
  `${percentText(figures.successRatio, 1)} of ${figures.calls} call${figures.calls === 1 ? '' : 's'}`;

/**
 * An event as one sentence, for `style: 'plain'`. What an error or a result says comes last, since it
 * is somebody else's text.
 * @param result What the line may say of the event's result.
 */
export function plainLine(event: ResilienceEvent, result: string | undefined): string {
  const pipeline = quote(event.pipeline ?? 'a pipeline');
  const partition = event.partition === undefined ? '' : ` for ${quote(event.partition)}`;
  const call = callOf(event, partition);
  const circuit = `The circuit of ${pipeline}${partition}`;
  const got = (outcome: Outcome): string =>
    outcome.ok ? resultText(result) : errorText(outcome.error);

  switch (event.name) {
    case 'PipelineExecuting':
      return `${call} has begun.`;
    case 'PipelineExecuted': {
      const took = time(event.duration);
      return event.severity === 'Information'
        ? `${call} ended after ${took} with ${got(event.outcome)}`
        : `${call} failed after ${took}: ${got(event.outcome)}`;
    }
    case 'ExecutionAttempt':
      return `Attempt ${event.attemptNumber + 1} of ${call} ended with ${got(event.outcome)}`;
    case 'OnRetry':
      return `${call} is retried in ${time(event.retryDelay)}, because attempt ${event.attemptNumber + 1} failed: ${got(event.outcome)}`;
    case 'OnBudgetExhausted':
      return `${call} gets no further attempt, because ${pipeline} has used up its budget for extra attempts.`;
    case 'OnWouldRefuse':
      return `${call} would have been refused${event.mayQueue ? ' or queued' : ''} with ${event.code}, but ${pipeline} has observeOnly set.`;
    case 'OnRequestShed': {
      const route = event.operationKey === undefined ? '' : ` to ${quote(event.operationKey)}`;
      const request = `A request of ${event.priority} priority${route}`;
      if (event.reason === 'client-left')
        return `${request} is dropped, because its client has left.`;
      const state = event.reason === 'closing' ? 'shutting down' : 'overloaded';
      return `${request} ${event.observeOnly ? 'would have been' : 'is'} refused, because the process is ${state}.`;
    }
    case 'OnHedging':
      return `${call} has no answer yet, so attempt ${event.attemptNumber + 1} starts.`;
    case 'OnFallback':
      return `${call} falls back, because it failed: ${got(event.outcome)}`;
    case 'OnStaleResult':
      return `${call} gets a cached result that is ${time(event.age)} old, because it failed: ${got(event.outcome)}`;
    case 'OnCacheStoreFailed':
      return `The cache of ${pipeline} cannot reach its store: ${errorText(event.error)}`;
    case 'OnResultNotStored':
      return `The cache of ${pipeline} cannot store a result: ${errorText(event.error)}`;
    case 'OnCircuitOpened': {
      const { outcome, isManual, breakDuration, context } = event;
      if (isManual) return `${circuit} is isolated, and refuses calls until it is closed.`;
      const lasts =
        breakDuration === Infinity ? 'until it is closed' : `for ${time(breakDuration)}`;
      const opened = `${circuit} has opened, and ${event.observeOnly ? 'would refuse' : 'refuses'} calls ${lasts}`;
      if (!outcome) return `${opened}.`;
      const isUnknown = !outcome.ok && verdictOf(outcome, context) === 'unknown';
      return `${opened}: ${got(outcome)}${isUnknown ? ` (${UNRECOGNISED})` : ''}`;
    }
    case 'OnCircuitHalfOpened':
      return `${circuit} lets a trial call through.`;
    case 'OnCircuitClosed':
      return `${circuit} ${event.isManual ? 'was closed by hand' : 'has closed'}, and lets calls through again.`;
    case 'Chaos.OnLatency':
      return `Chaos delays ${call} by ${time(event.latency)}.`;
    case 'Chaos.OnFault':
      return `Chaos fails an attempt of ${call}: ${errorText(event.fault)}`;
    case 'Chaos.OnOutcome':
      return `Chaos answers an attempt of ${call} with ${got(event.outcome)}`;
    case 'Chaos.OnBehavior':
      return `Chaos runs its behavior before an attempt of ${call}.`;
    case 'Chaos.OnLostAnswer':
      return `Chaos drops the answer to an attempt of ${call}, after the work was done.`;
    case 'OnChaosEnded': {
      const { reason, duration, before, during } = event;
      const earlier = before ? `, against ${served(before)} before it` : '';
      const result = during ? `${served(during)} succeeded${earlier}` : 'no call went through it';
      return `After ${time(duration)}, the chaos in ${pipeline} ${ENDINGS[reason]}; ${result}.`;
    }
    case 'OnPipelineTroubled': {
      const { trouble, inFlight, queued, age = 0, outcome, denied } = event;
      if (trouble === 'stuck')
        return `Calls of ${pipeline} hang, with ${inFlight} in flight and the oldest running for ${time(age)}.`;
      if (trouble === 'saturated')
        return `Calls of ${pipeline} wait for permits, with ${queued} in the queue.`;
      const what = denied
        ? `Nearly all calls of ${pipeline} are denied`
        : `Many calls of ${pipeline} fail`;
      return outcome ? `${what}: ${got(outcome)}` : `${what}.`;
    }
    case 'OnPipelineRecovered':
      return `${pipeline} has recovered, after ${time(event.duration)} of trouble.`;
    case 'OnReload':
      return `The settings of ${pipeline} have changed.`;
    case 'ReloadFailed':
      return `A change of configuration was refused, so the last good settings stay in force: ${reloadProblems(event.error)}`;
    case 'OnStoreLost':
      return `The store does not answer, so shared strategies follow its onFailure: ${errorText(event.error)}`;
    case 'OnStoreRecovered':
      return `The store answers again, after ${time(event.duration)}.`;
    case 'ObserverFailed':
      return `A callback of ${pipeline} failed, and the call went on: ${errorText(event.error)}`;
    default:
      return `${call} raised the event ${quote(event.name)}.`;
  }
}

/** Whether another line tells of it: that of the retry, the fallback or the failed call that follows. */
export function isToldByAnother({ name }: ResilienceEvent): boolean {
  return name === 'OnTimeout' || name === 'OnRateLimiterRejected' || name === 'OnBulkheadRejected';
}

/** Only a failed caller or a circuit that opens is an error. */
export function plainSeverityOf({ name, severity }: ResilienceEvent): Severity {
  const mayBeError = name === 'PipelineExecuted' || name === 'OnCircuitOpened';
  return severity === 'Error' && !mayBeError ? 'Warning' : severity;
}

/** The end of a call, as an event for the log alone. */
export function endOf(ended: EndedCall, hasFailed: boolean): ResilienceEvent {
  const { context, outcome, duration } = ended;
  const { call, operationKey, partition } = context;
  // The call around it may yet rescue the request, and has its own line if it does not.
  const isInner = call.nesting?.around instanceof AttemptScope;
  const severity = !hasFailed ? 'Information' : isInner ? 'Warning' : 'Error';
  const source = {
    pipeline: call.pipeline.host.pipeline,
    strategy: undefined,
    operationKey,
    partition,
  };
  return { name: 'PipelineExecuted', severity, ...source, context, outcome, duration };
}

function callOf({ operationKey, pipeline, context }: ResilienceEvent, partition: string): string {
  const request = (context as Context | undefined)?.call.rules?.logFields?.(context as Context);
  const name = quote(String(operationKey ?? pipeline ?? 'a call'));
  const about = Object.values(request ?? {});
  // An HTTP request's partition is usually its origin.
  const isSaid = about.some((it) => partition.endsWith(` ${it}`));
  return name + (request ? ` (${about.join(' ')})` : '') + (isSaid ? '' : partition);
}

function resultText(text: string | undefined): string {
  return text === undefined ? 'a result' : `the result ${quote(text)}`;
}
