import { BadGatewayException, HttpException } from '@nestjs/common';

/**
 * Calls a service. Its client errors (not found, card declined) keep their status, so pipelines
 * neither retry them nor count them against the service. Any other failure becomes a 502.
 */
export async function fetchJson<T>(url: string, init?: RequestInit): Promise<T> {
  let response: Response;
  let body: unknown;
  try {
    response = await fetch(url, init);
    body = await response.json();
  } catch (cause) {
    throw new BadGatewayException('The service did not answer', { cause });
  }
  if (response.ok) return body as T;
  if (response.status < 500) throw new HttpException(body as object, response.status);
  throw new BadGatewayException(`The service answered ${response.status}`);
}

/** A write that the service carries out once for each key, however often it is sent. */
export function postJson<T>(url: string, body: object, once: Once): Promise<T> {
  return fetchJson(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'idempotency-key': once.idempotencyKey },
    body: JSON.stringify(body),
    signal: once.signal,
  });
}

/** The part of a call's context that a write needs. */
export interface Once {
  idempotencyKey: string;
  signal?: AbortSignal;
}
