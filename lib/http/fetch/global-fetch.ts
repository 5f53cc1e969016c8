/**
 * Sends with whatever the global `fetch` is at the time, so that mocks and instrumentation
 * installed later are used. That may be the client itself, or a wrapper around it, which must not
 * recurse.
 */
export class GlobalFetch {
  readonly original = globalThis.fetch.bind(globalThis);
  private readonly signals = new WeakSet<AbortSignal>();
  private isSending = false;

  readonly send: typeof fetch = (input, init) => {
    if (init?.signal) this.signals.add(init.signal);
    this.isSending = true;
    try {
      return fetch(input, init);
    } finally {
      this.isSending = false;
    }
  };

  /**
   * Whether the client is being re-entered by its own attempt: synchronously, or with its signal.
   */
  hasLedBack(signal: AbortSignal | null | undefined): boolean {
    return this.isSending || (!!signal && this.signals.has(signal));
  }
}
