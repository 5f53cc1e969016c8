import { show } from '../../core/util/show.js';
import type { ResilientRequestInit } from '../http.options.js';
import { resolvePath } from './base-url.js';

/** Calls one service through its pipeline. Get one with `@InjectHttpClient(name)`. */
export class HttpClient {
  /** @internal */
  constructor(
    private readonly base: URL,
    private readonly origins: ReadonlySet<string>,
    private readonly send: (url: URL, init?: ResilientRequestInit) => Promise<Response>,
  ) {}

  /**
   * As the global `fetch`, with a path appended to the base URL. Text that leads out of the base
   * URL is refused with a `TypeError`, unless it is a whole URL of one of the client's own origins.
   * A `URL` object may point anywhere; other origins get neither default headers nor the token.
   */
  async fetch(pathOrUrl: string | URL, init?: ResilientRequestInit): Promise<Response> {
    const url =
      typeof pathOrUrl === 'string' ? resolvePath(pathOrUrl, this.base, this.origins) : pathOrUrl;
    if (!(url instanceof URL)) throw new TypeError(`Expected a path or a URL, found ${show(url)}`);
    return this.send(url, init);
  }
}
