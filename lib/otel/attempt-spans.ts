import {
  type Attributes,
  context as otelContext,
  createContextKey,
  type Span,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import type { Context, ResilienceContext } from '../core/context.js';
import { statusOfResult } from '../core/failure/response.js';
import { sentStatusOf } from '../core/failure/status.js';
import { failure, type Outcome, success } from '../core/outcome.js';
import type { AppView } from '../nest/inspect.js';
import type { ResilienceOtelOptions } from './otel.options.js';
import { spacedReporter } from './spaced-reporter.js';
import { typeOf, verdictTag, withSource } from './tags.js';

/** Gives each run of a call's work a span, which is the active one while the work runs. */
export function traceAttempts(app: AppView, options: ResilienceOtelOptions): void {
  const spans = new AttemptSpans(app, options);
  app.aroundAttempts((...hooked) => spans.around(...hooked));
}

class AttemptSpans {
  private readonly report: (error: unknown) => void;

  constructor(
    app: AppView,
    private readonly options: ResilienceOtelOptions,
  ) {
    this.report = spacedReporter(app, 'The span of an attempt could not be recorded');
  }

  around(
    run: () => Promise<unknown>,
    attempt: Context,
    pipeline: string | undefined,
    isInjected = false,
  ): Promise<unknown> {
    const span = this.start(attempt, pipeline, isInjected ? { 'attempt.injected': true } : {});
    if (!span) return run();

    let ended = false;
    const end = (outcome: Outcome): void => {
      if (ended) return;
      ended = true;
      attempt.cancellation?.unsubscribe(onAbort);
      this.end(span, outcome, attempt);
    };
    // Work that ignores its signal may never settle, so an abort ends the span too.
    const onAbort = { abort: (reason: unknown) => end(failure(reason)) };
    attempt.cancellation?.subscribe(onAbort);

    const active = trace.setSpan(otelContext.active(), span).setValue(ATTEMPT, idOf(attempt));
    const work = otelContext.with(active, run);
    work.then((result) => end(success(result)), onAbort.abort);
    return work;
  }

  private start(
    attempt: Context,
    pipeline: string | undefined,
    attributes: Attributes,
  ): Span | undefined {
    if (hasSpan(attempt)) return undefined;
    const partition = this.options.tagPartitions ? attempt.partition : undefined;
    withSource(attributes, pipeline, partition, undefined, attempt.operationKey);
    attributes['attempt.number'] = attempt.attemptNumber;
    try {
      // A tracer taken before the SDK starts stays idle, if the SDK has another copy of the API.
      const tracer = (this.options.tracerProvider ?? trace).getTracer(
        'nestjs-resilience-pipelines',
      );
      return tracer.startSpan(pipeline ? `attempt ${pipeline}` : 'attempt', { attributes });
    } catch (error) {
      this.report(error);
      return undefined;
    }
  }

  private end(span: Span, outcome: Outcome, attempt: ResilienceContext): void {
    try {
      if (span.isRecording()) describe(span, outcome, attempt);
      span.end();
    } catch (error) {
      this.report(error);
    }
  }
}

/** Types and figures only: an error's message may hold a caller's data. */
function describe(span: Span, outcome: Outcome, attempt: ResilienceContext): void {
  const verdict = verdictTag(outcome, attempt);
  const status = outcome.ok ? statusOfResult(outcome.result) : sentStatusOf(outcome.error);
  if (verdict) span.setAttribute('attempt.verdict', verdict);
  if (status !== undefined) span.setAttribute('attempt.status', status);
  if (!outcome.ok) span.setAttribute('exception.type', typeOf(outcome.error));
  if (verdict === 'failure' || verdict === 'mistake')
    span.setStatus({ code: SpanStatusCode.ERROR });
}

const ATTEMPT = createContextKey('nestjs-resilience-pipelines attempt');

/** Holds the call weakly, since a socket that the work opens keeps the active context for long. */
const idOf = ({ call, attemptNumber }: Context) => ({ call: new WeakRef(call), attemptNumber });

/** A hedge's action may go on to the rest of the pipeline, and that is still the same attempt. */
function hasSpan({ call, attemptNumber }: Context): boolean {
  const active = otelContext.active().getValue(ATTEMPT) as ReturnType<typeof idOf> | undefined;
  return active?.attemptNumber === attemptNumber && active.call.deref() === call;
}
