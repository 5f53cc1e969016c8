import { isRequest, textOf } from '../fetch/fetch-transport.js';
import { followRedirects } from '../fetch/redirects.js';
import type { ResilientRequestInit } from '../http.options.js';
import { originOf } from '../request-info.js';

/** The headers that a client adds to every request. Any of them may be a secret. */
export class DefaultHeaders {
  private readonly entries: [string, string][];

  constructor(
    headers: Readonly<Record<string, string>>,
    private readonly origins: ReadonlySet<string>,
  ) {
    this.entries = Object.entries(headers);
  }

  addTo(
    input: URL | Request,
    init: ResilientRequestInit | undefined,
  ): ResilientRequestInit | undefined {
    if (this.entries.length === 0) return init;
    const headers = new Headers(init?.headers ?? (isRequest(input) ? input.headers : undefined));
    for (const [name, value] of this.entries) if (!headers.has(name)) headers.set(name, value);
    return { ...init, headers };
  }

  /** Strips these headers from a redirect to a foreign origin. `fetch` would forward most. */
  guard(send: typeof fetch): typeof fetch {
    if (this.entries.length === 0) return send;
    const hop: typeof fetch = (url, init) => {
      // Delete in place, so that they stay off if a later redirect leads back.
      if (!this.origins.has(originOf(textOf(url)) ?? ''))
        for (const [name] of this.entries) (init?.headers as Headers).delete(name);
      return send(url, init);
    };
    // `resilientFetch` sends a URL as text or a `Request`, with a `Headers` of the attempt's own.
    return (url, init) =>
      (init?.redirect ?? 'follow') === 'follow'
        ? followRedirects(hop, url as string, init as { headers: Headers }, {
            secrets: [],
            redirectedTo: undefined,
          })
        : hop(url, init);
  }
}
