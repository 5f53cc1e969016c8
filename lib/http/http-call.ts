import { Call, toMap } from '../core/call.js';
import type { Context } from '../core/context.js';
import { BrokenCircuitError } from '../core/errors.js';
import { isRefusal } from '../core/failure/causes.js';
import { neverConnected } from '../core/failure/network.js';
import type { Verdict } from '../core/failure/verdict.js';
import { failure, type Outcome, outcomeOf, success, unwrap } from '../core/outcome.js';
import { ignore } from '../core/util/values.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { ChaosError } from '../strategies/chaos/chaos-error.js';
import { abortWhileReading } from './body-abort.js';
import { Route } from './endpoints.js';
import type { HttpRequestDetails } from './http.options.js';
import { isCertificateError } from './lasting-errors.js';
import { Repeats } from './repeats.js';
import { REQUEST, requestOf } from './request-info.js';
import { Sender } from './sender.js';
import { type ClientSettings, requestOptionsOf } from './settings.js';
import type { Transport } from './transport.js';

/** Sends one request through its pipeline. The result may be a fallback's, and so no response. */
export async function perform(transport: Transport, client: ClientSettings): Promise<Outcome> {
  const pipeline = client.pipelineFor(transport.request);
  const call = new HttpCall(transport, client, pipeline.services);
  const outcome = await outcomeOf(pipeline.run(call));
  call.handOver(outcome);
  return outcome;
}

/** A call that enforces HTTP's rules, such as when a repeat is safe, whatever the options say. */
class HttpCall extends Call {
  private readonly route: Route | undefined;
  private readonly sender: Sender;
  private readonly mayRetry: boolean;

  constructor(
    private readonly transport: Transport,
    client: ClientSettings,
    services: Pipeline['services'],
  ) {
    const { request, signal } = transport;
    const { operationKey, partition, properties, retry, bufferBody } = requestOptionsOf(
      transport.options,
    );
    const idempotencyKey = transport.header(client.idempotencyHeader) || undefined;
    // Always a copy: requests that shared one map would overwrite each other's URL.
    const own = new Map([...toMap(properties), [REQUEST, request]]);
    super(ignore, { signal, idempotencyKey, operationKey, partition, properties: own }, undefined);
    this.mayRetry = retry ?? true;
    const repeats = new Repeats(request.method, idempotencyKey !== undefined, client);
    this.sender = new Sender(
      transport,
      client,
      services.clock,
      repeats,
      bufferBody ?? client.bufferBody,
    );
    this.route =
      client.endpoints &&
      new Route(client.endpoints, request, services, (error) => this.mayPassOver(error));
  }

  override get keyed(): boolean {
    return this.route !== undefined || super.keyed;
  }

  override get router(): Route | undefined {
    return this.route;
  }

  override mayRepeat(outcome?: Outcome): boolean {
    const { uploads, repeats } = this.sender;
    if (!this.mayRetry || uploads.isSpent || this.isOwnError(outcome)) return false;
    if (repeats.isSafe && !uploads.isOneShot) return true;
    if (!repeats.isSafe && repeats.exposures > 0) return false;
    return outcome?.ok === false && (isRefusal(outcome.error) || neverConnected(outcome.error));
  }

  override mayHedge(outcome?: Outcome): boolean {
    return this.route?.hasUnusedGroup !== false && this.mayRepeat(outcome);
  }

  override verdictOn(outcome: Outcome, verdict: Verdict): Verdict {
    if (this.isBusy(outcome)) return 'transient';
    if (outcome.ok || verdict === 'answer') return verdict;
    if (this.route?.isWorthWaitingAfter(outcome.error)) return 'transient';
    if (verdict === 'refusal') return verdict;
    const blame = this.sender.blames.get(outcome.error);
    return blame === 'transport' || (!blame && verdict === 'transient') ? 'transient' : 'mistake';
  }

  override isInconclusive(outcome: Outcome): boolean {
    if (!outcome.ok && this.sender.interruptedCallback(outcome.error)) return true;
    return (
      this.isOwnError(outcome) || this.sender.repeats.isEcho(this.transport.responseOf(outcome))
    );
  }

  override isBusy(outcome: Outcome): boolean {
    return this.sender.repeats.isBusy(this.transport.responseOf(outcome));
  }

  override requestedWait(outcome: Outcome, longest: number): number | undefined {
    return this.route ? this.route.wait(longest) : super.requestedWait(outcome, longest);
  }

  override logFields(context: Context): Record<string, string> {
    const { method, url } = this.requestIn(context);
    return { method, origin: url.origin };
  }

  override injectFault(fault: unknown): Promise<unknown> {
    return fault instanceof ChaosError && fault.status !== undefined
      ? this.transport.injectStatus(fault.status, fault.message)
      : super.injectFault(fault);
  }

  override attempt(context: Context): Promise<unknown> {
    return this.sender.attempt(this.requestIn(context), context).then(unwrap);
  }

  override discard(outcome: Outcome, context: Context): void {
    const response = this.transport.responseOf(outcome);
    if (!response) return super.discard(outcome, context);
    super.discard(success(response), context);
    this.sender.uploads.release(this.sender.sources.get(response)?.body);
  }

  /** Lets the caller's signal, and the call around this one, still abort the delivered body. */
  handOver(outcome: Outcome): void {
    const { transport } = this;
    const response = transport.responseOf(outcome);
    const source = response && this.sender.sources.get(response);
    if (!source) return;
    for (const signal of [transport.bodySignal, this.nesting?.around?.cancellation?.signal]) {
      if (signal) abortWhileReading(transport.bodyOf(response), signal, source.controller);
    }
  }

  private requestIn(context: Context): HttpRequestDetails {
    return (this.route && requestOf(context)) ?? this.transport.request;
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
