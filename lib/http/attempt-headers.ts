import type { HttpAttempt, HttpRequestDetails } from './http.options.js';
import type { Sending } from './transport.js';

export type AttemptHeaders = Pick<Sending, 'headers' | 'secrets'>;

/** Lets `beforeAttempt` change an attempt's headers. What it sets is taken for a secret, as a signature is. */
export async function throughHook(
  hook: (attempt: HttpAttempt) => unknown,
  ours: AttemptHeaders,
  { method, url, headers: given }: HttpRequestDetails,
  rest: Pick<HttpAttempt, 'body' | 'context'>,
): Promise<AttemptHeaders> {
  const before = withHeaders(given, ours.headers);
  const after = new Headers(before);
  await hook({ method, url: new URL(url), headers: after, ...rest });
  const changed = [...before.keys(), ...after.keys()].filter(
    (name) => before.get(name) !== after.get(name),
  );
  const changes = Object.fromEntries(changed.map((name) => [name, after.get(name) ?? undefined]));
  return { headers: { ...ours.headers, ...changes }, secrets: [...ours.secrets, ...changed] };
}

/** A copy of `headers` with the changes made. */
export function withHeaders(headers: Headers, changes: Sending['headers']): Headers {
  const copy = new Headers(headers);
  for (const [name, value] of Object.entries(changes)) {
    if (value === undefined) copy.delete(name);
    else copy.set(name, value);
  }
  return copy;
}
