import type { ClientSettings } from './settings.js';

const READS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY']);
/** What a server says of a key, or a resource, that an earlier request is still busy with. */
const BUSY = new Set([409, 423, 425]);
/** What it says of a write that has been done already. */
const DONE = new Set([404, 410, 412]);

/** Whether a request is safe to send twice, and which answers may come of our having done so. */
export class RepeatSafety {
  readonly addsKey: boolean;
  readonly isSafe: boolean;
  /** How many of the requests sent so far the server may have acted on. */
  exposures = 0;
  private readonly isKeyed: boolean;
  private readonly echoes = new WeakSet<object>();

  constructor(
    private readonly method: string,
    hasKey: boolean,
    client: ClientSettings,
  ) {
    const isSafeAsGiven = READS.has(method) || method === 'PUT' || method === 'DELETE' || hasKey;
    this.addsKey = client.idempotencyKey && !isSafeAsGiven;
    this.isKeyed = hasKey || this.addsKey;
    this.isSafe = isSafeAsGiven || this.addsKey || client.retryUnsafeMethods;
  }

  /** To be called with each response as it arrives. */
  note(response: { readonly status: number }): void {
    if (this.exposures < 2 || READS.has(this.method)) return;
    if (BUSY.has(response.status) || DONE.has(response.status)) this.echoes.add(response);
  }

  /** Whether the server may be objecting to another attempt of ours. */
  isEcho(response: object | undefined): boolean {
    return response !== undefined && this.echoes.has(response);
  }

  /** Whether asking again will give the answer to that attempt, once it has ended. */
  isBusy(response: { readonly status: number } | undefined): boolean {
    return this.isKeyed && this.isEcho(response) && BUSY.has(response?.status ?? 0);
  }
}
