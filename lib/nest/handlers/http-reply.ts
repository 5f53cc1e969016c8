import type { Outcome } from '../../core/outcome.js';
import { ignore } from '../../core/util/values.js';
import { type Callback, Reply } from './reply.js';

/** An Express response or a Fastify reply. A unit test's mock may have none of these. */
export interface HttpResponse {
  readonly raw?: HttpResponse;
  readonly headersSent?: boolean;
  /** Fastify's; also true for a hijacked reply. */
  readonly sent?: boolean;
  listenerCount?(event: string): number;
  on?(event: string, listener: () => void): unknown;
}

/** Fastify's `send` first awaits its hooks, and Express's others first read a file. */
const WRITE_LATER = { fastify: ['send'], express: ['sendFile', 'render'] };

/**
 * The request of a route with `@Res()` or `@Next()`.
 *
 * @remarks
 * A response has begun once its headers are sent, a stream is piped into it, or the handler has
 * called `send`, `sendFile`, `render` or `next`. An error after that goes to Nest's filters. Before
 * it, a hedge starts only when the last attempt has failed and stopped. An attempt that ignores its
 * signal can still write into a response that a fallback has not yet ended.
 *
 * Start-up warns of a cache, a dedupe or a fallback `value` on a handler that sends its own
 * response. With `passthrough`, a cache or dedupe needs a `key`, since a response cannot be
 * compared by value.
 */
export class HttpReply extends Reply {
  override readonly answersItself: boolean;
  protected override readonly exclusive: boolean;
  private readonly raw: HttpResponse;

  /** @param passthrough Nest sends the result, and the handler usually sets only headers. */
  constructor(
    path: string,
    private readonly response: HttpResponse,
    next: Callback | undefined,
    passthrough: boolean,
  ) {
    super(path, next);
    this.answersItself = this.exclusive = !passthrough;
    this.raw = response.raw ?? response;
    // A mock keeps its own methods, since the test will make assertions on them.
    if (this.raw.listenerCount)
      this.noteCalls(response, WRITE_LATER[response.raw ? 'fastify' : 'express']);
  }

  protected get used(): boolean {
    const { raw, response } = this;
    // A stream that is piped into the response listens for `unpipe`, even before its first chunk.
    const piped = (raw.listenerCount?.('unpipe') ?? 0) > 0;
    return raw.headersSent === true || response.sent === true || piped;
  }

  protected override ended(outcome: Outcome): void {
    // A timed-out attempt may write after the end. Node reports that by an event that would crash.
    if (this.running.size > 0) this.raw.on?.('error', ignore);
    super.ended(outcome);
  }
}
