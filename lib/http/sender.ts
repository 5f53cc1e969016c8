import { listen, unlisten } from '../core/cancellation/caller-signal.js';
import type { Context } from '../core/context.js';
import { causeChain } from '../core/failure/causes.js';
import { neverConnected } from '../core/failure/network.js';
import { read } from '../core/failure/read.js';
import { wasShed } from '../core/failure/requested-wait.js';
import { type Outcome, outcomeOf } from '../core/outcome.js';
import { TIMEOUT_HEADER } from '../core/propagation/headers.js';
import type { Clock } from '../core/time/clock.js';
import type { Awaitable } from '../core/util/values.js';
import { type AttemptHeaders, throughHook } from './attempt-headers.js';
import type { HttpRequestDetails } from './http.options.js';
import { isCertificateError, isLasting } from './lasting-errors.js';
import type { RepeatSafety } from './repeat-safety.js';
import { isAbsolute, originOf } from './request-info.js';
import type { ClientSettings } from './settings.js';
import { withTimeLeft } from './time-left.js';
import type { Credential } from './tokens.js';
import type { Sending, Transport } from './transport.js';
import { Uploads } from './uploads.js';

interface Sent {
  readonly outcome: Outcome;
  /** The request's own origin answered 401, and not one that it redirected to. */
  readonly unauthorized: boolean;
}

/** Makes the attempts of one request, and keeps what the rules need to know about them. */
export class Sender {
  readonly uploads: Uploads;
  /** Whose fault each error was. The caller's callbacks and streams say nothing about the server. */
  readonly blames = new Map<unknown, 'caller' | 'transport'>();
  readonly sources = new WeakMap<object, { controller: AbortController; body: unknown }>();
  private readonly bufferLimit: number | undefined;
  /** The attempts that are waiting for one of the caller's callbacks, or were when they were aborted. */
  private readonly asking = new Set<Context>();
  private hasRefreshed = false;

  constructor(
    private readonly transport: Transport,
    private readonly client: ClientSettings,
    private readonly clock: Clock,
    readonly repeats: RepeatSafety,
    bufferBody: boolean | number,
  ) {
    this.uploads = new Uploads(transport.body);
    this.bufferLimit = bufferBody === true ? Infinity : bufferBody || undefined;
  }

  /** Sends the request, and once more if a 401 leads to a new token. */
  async attempt(request: HttpRequestDetails, context: Context): Promise<Outcome> {
    const { tokens } = this.client;
    const { url } = request;
    // A caller's own credential, if refused, must not be swapped for the client's.
    if (!tokens?.origins.has(url.origin) || this.transport.header(tokens.header) !== undefined)
      return (await this.send(request, context)).outcome;

    const mayResend = !this.hasRefreshed;
    const credential = await this.ask(context, () => tokens.current());
    const { outcome, unauthorized } = await this.send(request, context, credential);
    if (!mayResend || !unauthorized) return outcome;

    let fresh: Credential | undefined;
    try {
      fresh = await this.ask(context, () => tokens.replace(credential, context));
    } catch (error) {
      context.call.release(outcome, context);
      throw error;
    }
    this.hasRefreshed = true;
    if (!fresh || this.uploads.isOneShot) return outcome;
    context.call.release(outcome, context);
    return (await this.send(request, context, fresh)).outcome;
  }

  /** Whether the error is a timeout that went on waiting for a callback, such as a slow `refresh`. */
  interruptedCallback(error: unknown): boolean {
    return [...this.asking].some(({ aborted, reason }) => aborted && reason === error);
  }

  private async send(
    request: HttpRequestDetails,
    context: Context,
    credential?: Credential,
  ): Promise<Sent> {
    const { transport, repeats, uploads } = this;
    const { endpoints, beforeAttempt } = this.client;
    const { body, headers } = await this.prepare(request, context, credential);
    // The attempt's signal never fires once it has won, but the caller may still abort the body.
    const controller = new AbortController();
    const sending: Sending = {
      // What is signed must be what is sent, and axios would encode its `params` in another way.
      url: endpoints || (beforeAttempt && isAbsolute(request.url)) ? request.url : undefined,
      body: uploads.open(body),
      controller,
      ...headers,
      bufferLimit: this.bufferLimit,
      unsafe: !repeats.isSafe,
      redirectedTo: undefined,
    };
    listen(context.signal, controller);
    repeats.exposures++;
    const outcome = await outcomeOf(transport.send(sending));
    unlisten(context.signal, controller);

    const response = transport.responseOf(outcome);
    if (response) {
      this.sources.set(response, {
        controller,
        body: body === transport.body ? body : sending.body,
      });
      repeats.note(response);
    }
    if (!outcome.ok && !context.aborted) this.blame(outcome.error, body);
    if (!response && body !== transport.body) uploads.release(sending.body);
    if (context.aborted) context.call.release(outcome, context);

    const { redirectedTo } = sending;
    const is401 = response?.status === 401;
    const wasUnsent =
      !outcome.ok && (neverConnected(outcome.error) || isCertificateError(outcome.error));
    if ((is401 || wasUnsent || wasShed(outcome)) && redirectedTo === undefined) repeats.exposures--;
    const isOwn = redirectedTo === undefined || originOf(redirectedTo) === request.url.origin;
    if (credential && response && isOwn)
      this.client.tokens?.note(credential, is401, this.hasRefreshed);
    return { outcome, unauthorized: is401 && isOwn };
  }

  private async prepare(
    request: HttpRequestDetails,
    context: Context,
    credential: Credential | undefined,
  ): Promise<{ body: unknown; headers: AttemptHeaders }> {
    const { beforeAttempt, idempotencyHeader, tokens } = this.client;
    const source = this.transport.body;
    const body =
      typeof source === 'function' ? await this.ask(context, source as () => unknown) : source;
    const key = this.repeats.addsKey ? { [idempotencyHeader]: context.idempotencyKey } : {};
    const value = credential && tokens?.headerValue(credential);
    const ours: AttemptHeaders =
      tokens && value !== undefined
        ? { headers: { ...key, [tokens.header]: value }, secrets: [tokens.header] }
        : { headers: key, secrets: [] };
    try {
      let headers = beforeAttempt
        ? await this.ask(context, () =>
            throughHook(beforeAttempt, ours, request, { body, context }),
          )
        : ours;
      // Last, so that the time which a slow callback has taken is not promised to the server.
      if (this.client.propagatesTo(request.url.origin)) {
        const given = headers.headers[TIMEOUT_HEADER] ?? this.transport.header(TIMEOUT_HEADER);
        headers = await withTimeLeft(headers, given, context, this.clock);
      }
      context.throwIfAborted();
      return { body, headers };
    } catch (error) {
      this.uploads.release(body);
      throw error;
    }
  }

  private blame(error: unknown, body: unknown): void {
    // An error that goes back to nothing but a response is the client's way to report a status.
    const isStatus = read([...causeChain(error)].at(-1), 'response') !== undefined;
    if (this.uploads.caused(error, body)) this.blames.set(error, 'caller');
    else if (!isStatus && !isLasting(error)) this.blames.set(error, 'transport');
  }

  private async ask<T>(context: Context, callback: () => Awaitable<T>): Promise<T> {
    this.asking.add(context);
    try {
      return await callback();
    } catch (error) {
      if (!context.aborted) this.blames.set(error, 'caller');
      throw error;
    } finally {
      if (!context.aborted) this.asking.delete(context);
    }
  }
}
