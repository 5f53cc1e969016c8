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
