import { headerOf } from '../../core/failure/headers.js';
import { read, readPath } from '../../core/failure/read.js';
import { type Outcome, outcomeOf, unwrap } from '../../core/outcome.js';
import { hasTag } from '../body.js';
import { followRedirects } from '../fetch/redirects.js';
import { originOf } from '../request-info.js';
import { mindsRedirects, type Sending } from '../transport.js';
import type { AxiosError, AxiosResponse, Config, Instance } from './axios.types.js';
import { relay } from './fetch-adapter.js';
import { sendOnce } from './send-once.js';

// What versions of axios in our peer range need, and the latest does not.

const takesOurFetch = new WeakMap<Instance, Promise<boolean>>();

/** Before 1.16, the error for a body that was cut short has no cause, and may blame its size. */
export function explainCut(error: AxiosError): AxiosError {
  const cause = readPath(error, 'request', 'res', 'errored');
  if (read(cause, 'code') === 'ECONNRESET') error.cause ??= cause;
  return error;
}

/** As `sendOnce`, but also reports the redirects of a fetch adapter that ignores `env.fetch`. */
export async function sendWatched(
  bare: Instance,
  config: Config,
  sending: Sending,
): Promise<AxiosResponse> {
  if (!mindsRedirects(sending) || (config.fetchOptions?.redirect ?? 'follow') !== 'follow')
    return sendOnce(bare, config);
  if (isFetchAdapter(config.adapter) && (await isOld(bare)))
    return followByHand(bare, config, sending);
  try {
    return await sendOnce(bare, config);
  } catch (error) {
    // Inside somebody else's adapter it cannot be steered, so a redirect must be assumed.
    const wasFetch = hasTag(read(error, 'request'), 'Request');
    if (sending.unsafe && wasFetch && (await isOld(bare))) sending.redirectedTo ??= 'unknown';
    throw error;
  }
}

function isFetchAdapter(adapter: unknown): boolean {
  const chosen: unknown = [adapter].flat().find((it) => it !== 'xhr');
  return (typeof chosen === 'function' ? chosen.name : chosen) === 'fetch';
}

/** An instance does not know its version, so it is asked to fetch a URL that needs no network. */
async function isOld(bare: Instance): Promise<boolean> {
  let answer = takesOurFetch.get(bare);
  if (!answer) {
    let called = false;
    const resilienceSend = (): Promise<Response> => (
      (called = true),
      Promise.resolve(new Response())
    );
    const probe = {
      url: 'data:,',
      adapter: 'fetch',
      env: { fetch: relay as typeof fetch },
      fetchOptions: { resilienceSend },
    };
    takesOurFetch.set(bare, (answer = outcomeOf(bare.request(probe)).then(() => called)));
  }
  return !(await answer);
}

async function followByHand(
  bare: Instance,
  config: Config,
  sending: Sending,
): Promise<AxiosResponse> {
  const first = bare.getUri(config);
  let last!: Outcome<AxiosResponse>;
  const hop: typeof fetch = async (input, { method, body: data, headers: kept } = {}) => {
    const url = input as string;
    const headers = config.headers.concat();
    for (const name of Object.keys(headers.toJSON(true)))
      if (!(kept as Headers).has(name)) headers.set(name, false, true);
    const auth = originOf(url) === originOf(first) ? config.auth : undefined;
    const fetchOptions = { ...config.fetchOptions, redirect: 'manual' };
    const own = {
      url,
      baseURL: undefined,
      params: undefined,
      method,
      data,
      headers,
      auth,
      fetchOptions,
    };
    last = await outcomeOf(sendOnce(bare, { ...config, ...own }));
    const response = last.ok ? last.result : (last.error as AxiosError | undefined)?.response;
    if (!response) throw (last as { error: unknown }).error;
    const location = headerOf(response, 'location');
    return {
      status: response.status,
      headers: new Headers(location ? { location } : {}),
    } as Response;
  };
  const headers = new Headers(config.headers.toJSON(true));
  await followRedirects(
    hop,
    first,
    { method: config.method, body: config.data as RequestInit['body'], headers },
    sending,
  );
  return unwrap(last);
}
