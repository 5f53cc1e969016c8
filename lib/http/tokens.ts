import type { Context } from '../core/context.js';
import { configError, TimeoutRejectedError } from '../core/errors.js';
import { promiseOf } from '../core/outcome.js';
import { ignore } from '../core/util/values.js';
import type { HttpAuthOptions } from './http.options.js';

/** A token, and the number of the latest refresh that had succeeded when it was read. */
export interface Credential {
  readonly token: string | undefined;
  readonly generation: number;
  /** What the user's `token()` gave. */
  readonly given: string | undefined;
}

interface Flight {
  readonly result: Promise<Credential>;
  readonly startedAt: number;
  waiters: number;
}

/** After this long a refresh is no longer joined, so a hung one cannot block all later ones. */
const LONGEST_REFRESH = 60_000;

/** One client's token, and the refresh that its requests share. */
export class Tokens {
  /** In lower case. */
  readonly header: string;
  private readonly scheme: string;
  /**
   * The last refreshed token. Used until `token()` gives something other than before the refresh.
   */
  private refreshed: Credential | undefined = undefined;
  private flight: Flight | undefined = undefined;
  private started = 0;
  private generation = 0;

  constructor(
    private readonly auth: HttpAuthOptions,
    readonly origins: ReadonlySet<string>,
  ) {
    this.header = (auth.header ?? 'authorization').toLowerCase();
    this.scheme = auth.scheme ?? (this.header === 'authorization' ? 'Bearer' : '');
  }

  async current(): Promise<Credential> {
    const generation = this.generation;
    const given = (await this.auth.token?.()) ?? undefined;
    const { refreshed } = this;
    if (refreshed && refreshed.given === given) return refreshed;
    // `token()` has changed, so forget our token. A later return to no token is then a sign-out.
    if (generation === this.generation) this.refreshed = undefined;
    return {
      token: given === undefined || given === '' ? undefined : checked(given, 'token'),
      generation,
      given,
    };
  }

  /** Gives what to send in place of a credential that got a 401. */
  async replace(rejected: Credential, context: Context): Promise<Credential> {
    if (this.joinable()) return this.wait(rejected, context);
    const current = await this.current();
    // A refresh may have begun, or even ended, while `token()` was awaited.
    if (this.joinable()) return this.wait(current, context);
    if (current.generation !== this.generation) return this.current();
    const isReplaced =
      current.token !== rejected.token || current.generation !== rejected.generation;
    return isReplaced && current.token !== undefined ? current : this.wait(current, context);
  }

  headerValue({ token }: Credential): string | undefined {
    return token !== undefined && this.scheme ? `${this.scheme} ${token}` : token;
  }

  private joinable(): Flight | undefined {
    const { flight } = this;
    return flight && performance.now() - flight.startedAt < LONGEST_REFRESH ? flight : undefined;
  }

  private async wait(stale: Credential, context: Context): Promise<Credential> {
    context.throwIfAborted();
    const flight = this.joinable() ?? this.refresh(stale);
    flight.waiters++;
    try {
      const fresh = (await context.untilAborted(() => flight.result)) as Credential;
      // Drops `refreshed` at once if `token()` now gives the new token itself.
      await this.current();
      return fresh;
    } finally {
      const isOverdue = --flight.waiters === 0 && context.reason instanceof TimeoutRejectedError;
      if (isOverdue) this.drop(flight);
    }
  }

  /** Starts a shared refresh. No request can abort it, and its token is kept even if none waits. */
  private refresh({ given }: Credential): Flight {
    const generation = ++this.started;
    const result = promiseOf(() => this.auth.refresh(), undefined)
      .then((token) => {
        const fresh = { token: checked(token, 'refresh'), generation, given };
        if (generation > this.generation) [this.refreshed, this.generation] = [fresh, generation];
        return this.refreshed ?? fresh;
      })
      .finally(() => this.drop(flight));
    result.catch(ignore);
    const flight: Flight = { result, startedAt: performance.now(), waiters: 0 };
    return (this.flight = flight);
  }

  private drop(flight: Flight): void {
    if (this.flight === flight) this.flight = undefined;
  }
}

/** Validates a token. Unlike the errors of fetch and axios, ours leaves the secret out. */
function checked(token: unknown, source: 'token' | 'refresh'): string {
  if (typeof token === 'string' && /^[\x20-\x7e]+$/.test(token)) return token;
  const found =
    typeof token === 'string' ? 'one that is empty or has other characters' : typeof token;
  throw configError(
    `options.auth.${source}`,
    `must give a string of printable ASCII, found ${found}`,
  );
}
