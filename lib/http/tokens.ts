import { configError } from '../core/errors.js';
import type { HttpAuthOptions } from './http.options.js';

/** A token, and how many refreshes had succeeded when it was read. */
export interface Credential {
  readonly token: string | undefined;
  readonly generation: number;
  /** What the user's `token()` gave. */
  readonly given: string | undefined;
}

/** A refresh that hangs must not hold up every later one. */
const LONGEST_REFRESH = 60_000;

/** One client's token, and the refresh that its requests share. */
export class Tokens {
  /** In lower case. */
  readonly header: string;
  private readonly scheme: string;
  /** It stands for as long as `token()` still gives what it gave before the refresh. */
  private refreshed: Credential | undefined = undefined;
  private flight: { result: Promise<Credential>; startedAt: number } | undefined = undefined;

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
    return {
      token: given === undefined || given === '' ? undefined : checked(given, 'token'),
      generation,
      given,
    };
  }

  /** Gives what to send in place of a credential that got a 401. */
  async replace(rejected: Credential): Promise<Credential> {
    const joined = this.joinable();
    if (joined) return joined;
    const current = await this.current();
    const isReplaced = current.token !== rejected.token || this.generation !== rejected.generation;
    // Asked again, since a refresh may have begun or ended while `token()` was awaited.
    const begun = this.joinable();
    if (begun) return begun;
    if (current.generation !== this.generation) return this.current();
    return isReplaced && current.token !== undefined ? current : this.refresh(current);
  }

  headerValue({ token }: Credential): string | undefined {
    return token !== undefined && this.scheme ? `${this.scheme} ${token}` : token;
  }

  private get generation(): number {
    return this.refreshed?.generation ?? 0;
  }

  private joinable(): Promise<Credential> | undefined {
    const { flight } = this;
    const isLive = flight && performance.now() - flight.startedAt < LONGEST_REFRESH;
    return isLive ? flight.result : undefined;
  }

  /** Belongs to no request: it gets no signal, and goes on when its waiters leave. */
  private refresh({ given }: Credential): Promise<Credential> {
    const result: Promise<Credential> = new Promise((resolve) => resolve(this.auth.refresh()))
      .then((token) => {
        const fresh = { token: checked(token, 'refresh'), generation: this.generation + 1, given };
        if (this.flight?.result === result) this.refreshed = fresh;
        return fresh;
      })
      .finally(() => {
        if (this.flight?.result === result) this.flight = undefined;
      });
    this.flight = { result, startedAt: performance.now() };
    return result;
  }
}

/** The message leaves the value out, as the clients' own would put the secret in a log. */
function checked(token: unknown, source: 'token' | 'refresh'): string {
  if (typeof token === 'string' && /^[\x20-\x7e]+$/.test(token)) return token;
  const found =
    typeof token === 'string' ? 'one that is empty or has other characters' : typeof token;
  throw configError(
    `options.auth.${source}`,
    `must give a string of printable ASCII, found ${found}`,
  );
}
