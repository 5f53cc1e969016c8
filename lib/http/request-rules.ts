import { Call, toMap } from '../core/call.js';
import type { CallRules, RepeatStart } from '../core/call-rules.js';
import type { Context } from '../core/context.js';
import { BrokenCircuitError } from '../core/errors.js';
import { isRefusal } from '../core/failure/causes.js';
import { neverConnected } from '../core/failure/network.js';
import { wasShed } from '../core/failure/requested-wait.js';
import type { Verdict } from '../core/failure/verdict.js';
import { failure, type Outcome, outcomeOf, unwrap } from '../core/outcome.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { ChaosError } from '../strategies/chaos/chaos-error.js';
import { abortWhileReading } from './body-abort.js';
import { RequestEndpoints } from './endpoints.js';
import type { HttpRequestDetails } from './http.options.js';
import { isCertificateError } from './lasting-errors.js';
import { RepeatSafety } from './repeat-safety.js';
import { REQUEST, requestOf } from './request-info.js';
import { Sender } from './sender.js';
import { type ClientSettings, requestOptionsOf } from './settings.js';
import type { Transport } from './transport.js';

/** Sends one request through its pipeline. The result may be a fallback's, and so no response. */
export async function perform(transport: Transport, client: ClientSettings): Promise<Outcome> {
  const pipeline = client.pipelineFor(transport.request);
  const rules = new RequestRules(transport, client, pipeline.services);
  const outcome = await outcomeOf(pipeline.run(rules.call));
  rules.handOver(outcome);
  return outcome;
}

/** HTTP's rules for one request, such as when a repeat is safe. They hold whatever the options say. */
class RequestRules implements CallRules {
  readonly call: Call;
  readonly endpoints: RequestEndpoints | undefined;
  private readonly sender: Sender;
  private readonly mayRetry: boolean;

  constructor(
    private readonly transport: Transport,
    client: ClientSettings,
    services: Pipeline['services'],
  ) {
    const { request, signal } = transport;
    const { operationKey, partition, priority, properties, retry, bufferBody } = requestOptionsOf(
      transport.options,
    );
    const idempotencyKey = transport.header(client.idempotencyHeader) || undefined;
    // Always a copy: requests that shared one map would overwrite each other's URL.
    const own = new Map([...toMap(properties), [REQUEST, request]]);
    this.call = new Call(
      (context) => this.sender.attempt(this.requestIn(context), context).then(unwrap),
      { signal, idempotencyKey, operationKey, partition, priority, properties: own, rules: this },
    );
    this.mayRetry = retry ?? true;
    const repeats = new RepeatSafety(request.method, idempotencyKey !== undefined, client);
    this.sender = new Sender(
      transport,
      client,
      services.clock,
      repeats,
      bufferBody ?? client.bufferBody,
    );
    this.endpoints =
      client.endpoints &&
      new RequestEndpoints(client.endpoints, request, services, (error) => this.mayPassOver(error));
  }

  mayRepeat(outcome: Outcome | undefined, start: RepeatStart): boolean {
    if (start === 'hedge' && this.endpoints?.hasUnusedGroup === false) return false;
    const { uploads, repeats } = this.sender;
    if (!this.mayRetry || uploads.isSpent || this.isOwnError(outcome)) return false;
    if (repeats.isSafe && !uploads.isOneShot) return true;
    if (!repeats.isSafe && repeats.exposures > 0) return false;
    if (outcome && wasShed(outcome)) return !uploads.isOneShot;
    return outcome?.ok === false && (isRefusal(outcome.error) || neverConnected(outcome.error));
  }

  verdictOn(outcome: Outcome, verdict: Verdict): Verdict {
    if (this.isBusy(outcome)) return 'transient';
    if (outcome.ok || verdict === 'answer') return verdict;
    if (this.endpoints?.isWorthWaitingAfter(outcome.error)) return 'transient';
    if (verdict === 'refusal') return verdict;
    const blame = this.sender.blames.get(outcome.error);
    return blame === 'transport' || (!blame && verdict === 'transient') ? 'transient' : 'mistake';
  }

  isOwnDoing(outcome: Outcome): boolean {
    if (!outcome.ok && this.sender.interruptedCallback(outcome.error)) return true;
    return (
      this.isOwnError(outcome) || this.sender.repeats.isEcho(this.transport.responseOf(outcome))
    );
  }

  isBusy(outcome: Outcome): boolean {
    return this.sender.repeats.isBusy(this.transport.responseOf(outcome));
  }

  logFields(context: Context): Record<string, string> {
    const { method, url } = this.requestIn(context);
    return { method, origin: url.origin };
  }

  asResponse(fault: unknown): Promise<unknown> | undefined {
    if (!(fault instanceof ChaosError) || fault.status === undefined) return undefined;
    return this.transport.injectStatus(fault.status, fault.message);
  }

  discarded(outcome: Outcome, context: Context): void {
    const response = this.transport.responseOf(outcome);
    if (!response) return;
    // An error may hold the response too.
    if (!outcome.ok) this.call.pipeline.release.discard(response, context);
    this.sender.uploads.release(this.sender.sources.get(response)?.body);
  }

  /** Lets the caller's signal, and the call around this one, still abort the delivered body. */
  handOver(outcome: Outcome): void {
    const { transport } = this;
    const response = transport.responseOf(outcome);
    const source = response && this.sender.sources.get(response);
    if (!source) return;
    for (const signal of [transport.bodySignal, this.call.nesting?.around?.cancellation?.signal]) {
      if (signal) abortWhileReading(transport.bodyOf(response), signal, source.controller);
    }
  }

  private requestIn(context: Context): HttpRequestDetails {
    return (this.endpoints && requestOf(context)) ?? this.transport.request;
  }

  private isOwnError(outcome: Outcome | undefined): boolean {
    return outcome?.ok === false && this.sender.blames.get(outcome.error) === 'caller';
  }

  private mayPassOver(error: unknown): boolean {
    const { uploads, repeats } = this.sender;
    if (this.isOwnError(failure(error))) return false;
    if (error instanceof BrokenCircuitError) return true;
    return (
      isCertificateError(error) && !uploads.isSpent && (repeats.isSafe || repeats.exposures === 0)
    );
  }
}
