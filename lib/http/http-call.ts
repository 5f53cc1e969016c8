import { Call } from '../core/call.js';
import { listen, unlisten } from '../core/cancellation/caller-signal.js';
import type { Context } from '../core/context.js';
import { isRefusal } from '../core/failure/failure.js';
import { type Outcome, outcomeOf, success, unwrap } from '../core/outcome.js';
import { release } from '../core/results/release.js';
import { type Awaitable, ignore } from '../core/util/values.js';
import { ChaosError } from '../strategies/chaos/chaos-error.js';
import { isStream } from './body.js';
import { abortWhileReading } from './body-abort.js';
import { Route } from './endpoints.js';
import { originOf, REQUEST, requestOf } from './request-info.js';
import type { ClientSettings } from './settings.js';
import type { Credential } from './tokens.js';
import { isTransientError, neverConnected } from './transient.js';
import type { Sending, Transport } from './transport.js';

const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PUT', 'DELETE']);
const KEY = 'idempotency-key';

/** Sends one request through its pipeline. The result may be a fallback's, and so no response. */
export async function perform(transport: Transport, client: ClientSettings): Promise<Outcome> {
  const pipeline = client.pipelineFor(transport.request);
  const call = new HttpCall(transport, client, pipeline.random);
  const outcome = await outcomeOf(pipeline.run(call));
  call.handOver(outcome);
  return outcome;
}

/** A call that enforces HTTP's rules, such as when a repeat is safe, whatever the options say. */
class HttpCall extends Call {
  private readonly route: Route | undefined;
  private readonly addsKey: boolean;
  private readonly isSafe: boolean;
  /** How many of the requests sent so far the server may have acted on. */
  private exposures = 0;
  private hasRefreshed = false;
  private readonly sentStreams = new WeakSet<object>();
  /** Errors from the user's callbacks, which say nothing about the server. */
  private readonly callbackErrors = new Set<unknown>();
  private readonly sources = new WeakMap<object, { controller: AbortController; body: unknown }>();

  constructor(
    private readonly transport: Transport,
    private readonly client: ClientSettings,
    random: () => number,
  ) {
    const { request, signal } = transport;
    const idempotencyKey = transport.header(KEY) || undefined;
    super(ignore, { signal, idempotencyKey, properties: new Map([[REQUEST, request]]) }, undefined);
    const isSafeAsGiven = IDEMPOTENT.has(request.method) || idempotencyKey !== undefined;
    this.addsKey = client.idempotencyKey && !isSafeAsGiven;
    this.isSafe = isSafeAsGiven || this.addsKey || client.retryUnsafeMethods;
    const isOurs = (error: unknown): boolean => !this.callbackErrors.has(error);
    this.route = client.endpoints && new Route(client.endpoints, request, random, isOurs);
  }

  override get keyed(): boolean {
    return this.route !== undefined;
  }

  override get router(): Route | undefined {
    return this.route;
  }

  override mayRepeat(outcome?: Outcome): boolean {
    if (outcome?.ok === false && this.callbackErrors.has(outcome.error)) return false;
    const { body } = this.transport;
    if (isStream(body) ? this.sentStreams.has(body) : !this.isSafe && this.exposures > 0)
      return false;
    if (this.isSafe && !isStream(body)) return true;
    return outcome?.ok === false && (isRefusal(outcome.error) || neverConnected(outcome.error));
  }

  override mayHedge(outcome?: Outcome): boolean {
    return this.route?.hasUnusedGroup !== false && this.mayRepeat(outcome);
  }

  override isFailure(error: unknown): boolean {
    return !this.callbackErrors.has(error) && isTransientError(error);
  }

  override injectFault(fault: unknown): Promise<unknown> {
    return fault instanceof ChaosError && fault.status !== undefined
      ? this.transport.injectStatus(fault.status, fault.message)
      : super.injectFault(fault);
  }

  override async attempt(context: Context): Promise<unknown> {
    const { transport } = this;
    const { tokens } = this.client;
    const { url } = (this.route && requestOf(context)) ?? transport.request;
    // A caller's own credential, if refused, must not be swapped for the client's.
    if (!tokens?.origins.has(url.origin) || transport.header(tokens.header) !== undefined)
      return unwrap((await this.send(context, url)).outcome);

    const mayResend = !this.hasRefreshed;
    const credential = await this.ask(context, () => tokens.current());
    const { outcome, origin } = await this.send(context, url, credential);
    if (!mayResend || origin !== url.origin || transport.responseOf(outcome)?.status !== 401)
      return unwrap(outcome);

    const canResend = !isStream(transport.body);
    if (canResend) this.discard(outcome, context);
    try {
      const fresh = await this.ask(context, () => tokens.replace(credential, context));
      this.hasRefreshed = true;
      if (canResend) return unwrap((await this.send(context, url, fresh)).outcome);
    } catch (error) {
      if (!canResend) this.discard(outcome, context);
      throw error;
    }
    return unwrap(outcome);
  }

  override discard(outcome: Outcome, context: Context): void {
    const response = this.transport.responseOf(outcome);
    if (!response) return super.discard(outcome, context);
    super.discard(success(response), context);
    this.releaseUpload(this.sources.get(response)?.body);
  }

  /** Lets the caller's signal still abort the response body after the pipeline has finished. */
  handOver(outcome: Outcome): void {
    const { transport } = this;
    const response = transport.responseOf(outcome);
    const source = response && this.sources.get(response);
    if (source && transport.bodySignal)
      abortWhileReading(transport.bodyOf(response), transport.bodySignal, source.controller);
  }

  /** @returns The outcome, and the origin that it came from after any redirects. */
  private async send(
    context: Context,
    url: URL,
    credential?: Credential,
  ): Promise<{ outcome: Outcome; origin: string | undefined }> {
    const body = await this.nextBody(context);
    // The attempt's signal never fires once it has won, but the caller may still abort the body.
    const controller = new AbortController();
    const sending: Sending = {
      url: this.route && url,
      body,
      controller,
      ...this.headersFor(credential),
      unsafe: !this.isSafe,
      redirectedTo: undefined,
    };
    listen(context.signal, controller);
    this.exposures++;
    const outcome = await outcomeOf(this.transport.send(sending));
    unlisten(context.signal, controller);

    const { redirectedTo } = sending;
    const response = this.transport.responseOf(outcome);
    const wasTurnedAway =
      response?.status === 401 || (!outcome.ok && neverConnected(outcome.error));
    if (wasTurnedAway && redirectedTo === undefined) this.exposures--;
    if (response) this.sources.set(response, { controller, body });
    else this.releaseUpload(body);
    if (context.aborted) this.discard(outcome, context);
    return { outcome, origin: redirectedTo === undefined ? url.origin : originOf(redirectedTo) };
  }

  private headersFor(credential: Credential | undefined): Pick<Sending, 'headers' | 'secret'> {
    const { tokens } = this.client;
    const headers: Record<string, string> = this.addsKey ? { [KEY]: this.idempotencyKey } : {};
    const value = credential && tokens?.headerValue(credential);
    if (!tokens || value === undefined) return { headers, secret: undefined };
    return { headers: { ...headers, [tokens.header]: value }, secret: tokens.header };
  }

  private async nextBody(context: Context): Promise<unknown> {
    const source = this.transport.body;
    const body =
      typeof source === 'function' ? await this.ask(context, source as () => unknown) : source;
    if (context.aborted) this.releaseUpload(body);
    context.throwIfAborted();
    if (!isStream(body)) return body;
    if (this.sentStreams.has(body)) {
      throw new TypeError(
        'The request body is a stream that was sent already; give a function that makes a new one each time',
      );
    }
    this.sentStreams.add(body);
    return body;
  }

  /** A stream from the body function is ours to close. One that the caller passed is not. */
  private releaseUpload(body: unknown): void {
    if (body !== this.transport.body) release(body);
  }

  private async ask<T>(context: Context, callback: () => Awaitable<T>): Promise<T> {
    try {
      return await callback();
    } catch (error) {
      if (!context.aborted) this.callbackErrors.add(error);
      throw error;
    }
  }
}
