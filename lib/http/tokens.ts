import type { Context } from '../core/context.js';
import { configError, TimeoutRejectedError } from '../core/errors.js';
import { promiseOf } from '../core/outcome.js';
import { shielded } from '../core/propagation/ambient.js';
import { isSendersDeadline } from '../core/propagation/request-scope.js';
import { ignore } from '../core/util/values.js';
import type { HttpAuthOptions } from './http.options.js';

/** A token, and the number of the latest refresh that had succeeded when it was read. */
export interface Credential {
  readonly token: string | undefined;
  readonly generation: number;
  /** What the user's `token()` gave. */
  readonly given: string | undefined;
}

interface Refresh {
  /** `undefined` if `refresh` declined. */
  readonly result: Promise<Credential | undefined>;
  readonly startedAt: number;
  waiters: number;
}

/** After this long a refresh is no longer joined, so a hung one cannot block all later ones. */
const LONGEST_REFRESH = 60_000;

/** For so long, a new token that was refused is not replaced, as the next would fare no better. */
const REFUSED_TOKEN_STAYS = 10_000;

/** How the latest refreshed token has fared. */
interface Trial {
  readonly token: string;
  readonly issuedAt: number;
  standing: 'untried' | 'accepted' | 'refused';
}

/** One client's token, and the refresh that its requests share. */
export class Tokens {
  /** In lower case. */
  readonly header: string;
  private readonly scheme: string;
  /**
   * The last refreshed token. Used until `token()` gives something other than before the refresh.
   */
  private refreshed: Credential | undefined = undefined;
  private running: Refresh | undefined = undefined;
  private trial: Trial | undefined = undefined;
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

  /** Records the answer to a request. A 401 for a token that has worked before is its expiry, unless the request has just got it. */
  note({ token }: Credential, is401: boolean, isFresh: boolean): void {
    const { trial } = this;
    if (!trial || trial.token !== token) return;
    if (trial.standing === 'untried' || (is401 && isFresh))
      trial.standing = is401 ? 'refused' : 'accepted';
  }

  /** Gives what to send in place of a credential that got a 401, or nothing if the 401 stands. */
  async replace(rejected: Credential, context: Context): Promise<Credential | undefined> {
    if (this.joinable()) return this.wait(rejected, context);
    const current = await this.current();
    // A refresh may have begun, or even ended, while `token()` was awaited.
    if (this.joinable()) return this.wait(current, context);
    if (current.generation !== this.generation) return this.current();
    const isReplaced =
      current.token !== rejected.token || current.generation !== rejected.generation;
    if (isReplaced && current.token !== undefined) return current;
    return this.wasJustRefused(current) ? undefined : this.wait(current, context);
  }

  headerValue({ token }: Credential): string | undefined {
    return token !== undefined && this.scheme ? `${this.scheme} ${token}` : token;
  }

  private joinable(): Refresh | undefined {
    const { running } = this;
    return running && performance.now() - running.startedAt < LONGEST_REFRESH ? running : undefined;
  }

  private wasJustRefused({ token }: Credential): boolean {
    const { trial } = this;
    if (trial?.standing !== 'refused' || trial.token !== token) return false;
    return performance.now() - trial.issuedAt < REFUSED_TOKEN_STAYS;
  }

  private async wait(stale: Credential, context: Context): Promise<Credential | undefined> {
    context.throwIfAborted();
    const running = this.joinable() ?? this.refresh(stale);
    running.waiters++;
    try {
      const fresh = await context.untilAborted(() => running.result);
      // Drops `refreshed` at once if `token()` now gives the new token itself.
      await this.current();
      return fresh;
    } finally {
      const { reason } = context;
      const isOverdue = reason instanceof TimeoutRejectedError && !isSendersDeadline(reason);
      if (--running.waiters === 0 && isOverdue) this.drop(running);
    }
  }

  /** Starts a shared refresh. No request can abort it, and its token is kept even if none waits. */
  private refresh({ given }: Credential): Refresh {
    const generation = ++this.started;
    const result = promiseOf(shielded, () => this.auth.refresh())
      .then((answer) => {
        if (answer === false) return undefined;
        const fresh = { token: checked(answer, 'refresh'), generation, given };
        if (generation > this.generation) {
          [this.refreshed, this.generation] = [fresh, generation];
          this.trial = { token: fresh.token, issuedAt: performance.now(), standing: 'untried' };
        }
        return this.refreshed ?? fresh;
      })
      .finally(() => this.drop(running));
    result.catch(ignore);
    const running: Refresh = { result, startedAt: performance.now(), waiters: 0 };
    return (this.running = running);
  }

  private drop(running: Refresh): void {
    if (this.running === running) this.running = undefined;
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
