import { brand } from '../../core/errors.js';

/** Thrown by `HttpClient.json` for a status outside 200 to 299. Its message leaves out the query. */
export class HttpStatusError extends Error {
  readonly status: number;
  /** The response's headers. */
  declare readonly headers: Headers;
  /** The response's JSON, or its text if that is not JSON. */
  declare readonly body: unknown;

  /** @internal */
  constructor(request: string, { status, headers }: Response, body: unknown) {
    super(`${request} was answered with status ${status}`);
    this.status = status;
    // Not enumerable, so that logging the error shows no cookie and none of the customer's data.
    Object.defineProperties(this, { headers: { value: headers }, body: { value: body } });
  }
}

brand(HttpStatusError, 'HttpStatusError');
