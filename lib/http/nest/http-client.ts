import { show } from '../../core/util/show.js';
import { isRequest, textOf } from '../fetch/fetch-transport.js';
import type { ResilientRequestInit } from '../http.options.js';
import { isLocal, urlOf } from '../request-info.js';
import { resolvePath } from './base-url.js';
import { HttpStatusError } from './http-status.error.js';

type Send = (input: URL | Request, init?: ResilientRequestInit) => Promise<Response>;

/** Calls one service through its pipeline. Get one with `@InjectHttpClient(name)`. */
export class HttpClient {
  /** @internal */
  constructor(
    private readonly base: URL,
    private readonly origins: ReadonlySet<string>,
    private readonly send: Send,
    private readonly bufferBody: number | true,
  ) {
    // Bound, so that it can be given to an SDK. A spy on the prototype still sees its calls.
    this.fetch = (input, init) => HttpClient.prototype.fetch.call(this, input, init);
  }

  /**
   * As the global `fetch`, with a path appended to the base URL. Text that leads out of the base
   * URL is refused with a `TypeError`, unless it is a whole URL of one of the client's own origins.
   * A `URL` or `Request` may point anywhere; other origins get no default headers, token or key.
   *
   * @example
   * const response = await stock.fetch('/items/42', { method: 'DELETE' });
   */
  async fetch(pathOrUrl: string | URL | Request, init?: ResilientRequestInit): Promise<Response> {
    return this.send(this.resolve(pathOrUrl), init);
  }

  /**
   * As `fetch`, but reads the body within the attempt and parses it. An empty one gives `undefined`.
   * Nothing checks that it is a `T`.
   * @throws HttpStatusError for a status outside 200 to 299.
   *
   * @example
   * const item = await stock.json<{ count: number }>('/items/42');
   */
  async json<T = unknown>(
    pathOrUrl: string | URL | Request,
    init: ResilientRequestInit = {},
  ): Promise<T> {
    const input = this.resolve(pathOrUrl);
    const given = isRequest(input) ? input : undefined;
    const resilience = { bufferBody: this.bufferBody, ...init.resilience };
    const response = await this.fetch(input, { ...init, resilience });
    const text = await response.text();
    const { origin, pathname } = urlOf(textOf(input));
    const request = `${(init.method ?? given?.method ?? 'GET').toUpperCase()} ${origin}${pathname}`;
    const parsed = parse(text);
    if (!response.ok) throw new HttpStatusError(request, response, parsed ? parsed.value : text);
    if (!parsed) {
      const type = response.headers.get('content-type') ?? 'no content type';
      throw new SyntaxError(
        `${request} was answered with status ${response.status}, but not with JSON (${type})`,
      );
    }
    return parsed.value as T;
  }

  private resolve(input: string | URL | Request): URL | Request {
    if (typeof input === 'string')
      return isLocal(input) ? new URL(input) : resolvePath(input, this.base, this.origins);
    if (input instanceof URL || isRequest(input)) return input;
    throw new TypeError(`Expected a path or a URL, found ${show(input)}`);
  }
}

/** The parser's own error is dropped, since it quotes the text. */
function parse(text: string): { value: unknown } | undefined {
  try {
    return { value: text === '' ? undefined : JSON.parse(text) };
  } catch {
    return undefined;
  }
}
