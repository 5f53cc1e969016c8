import { catchError, concatWith, defer, ignoreElements, isObservable, tap } from 'rxjs';
import type { Work } from '../../core/call.js';
import type { CallRules, RepeatStart } from '../../core/call-rules.js';
import type { Context } from '../../core/context.js';
import { failure, type Outcome, outcomeOf, success, unwrap } from '../../core/outcome.js';
import { isThenable } from '../../core/util/values.js';

/**
 * One request, message or job, as its handler's pipeline sees it. All attempts share the response or
 * stream that came with it, and its sender waits whether or not the handler runs. Each subclass holds
 * the rules of one transport; this class keeps track of the attempts for them.
 */
export abstract class Exchange implements CallRules {
  /** The handler sends its own answer, so no result can take the place of running it. */
  readonly answersItself: boolean = false;
  /** Two attempts at once would get in each other's way. */
  protected readonly exclusive: boolean = false;
  protected readonly running = new Set<Context>();
  protected ran = false;
  /** The handler's latest run succeeded, and in time. */
  protected handled = false;
  /** The last failure since the handler last started, also if a fallback has replaced it. */
  protected lastFailure: { readonly error: unknown } | undefined = undefined;

  /** Something has happened that another attempt could not take back. */
  protected abstract get spent(): boolean;

  /** The arguments to give to the handler. */
  argsFor(args: unknown[]): unknown[] {
    return args;
  }

  mayRepeat(outcome: Outcome | undefined, start: RepeatStart): boolean {
    if (this.spent || !this.exclusive) return !this.spent;
    // An attempt that has timed out may still be running, and may yet write or read.
    const isBlocked = start !== 'later' && [...this.running].some(({ aborted }) => aborted);
    return outcome !== undefined && !isBlocked;
  }

  mayReplace(_outcome: Outcome, _byMethod: boolean): boolean {
    return true;
  }

  discarded(outcome: Outcome): void {
    if (!outcome.ok) this.lastFailure = outcome;
  }

  /** Wraps the handler, to learn when each run of it really ends. */
  watch(work: Work): Work {
    return (context) => {
      this.ran = true;
      this.handled = false;
      this.lastFailure = undefined;
      this.running.add(context);
      const succeed = (): void => void (context.aborted || this.succeeded());
      const finalize = (): void => void this.running.delete(context);
      let result: unknown;
      try {
        result = work(context);
      } catch (error) {
        finalize();
        throw error;
      }
      if (isObservable(result))
        return result.pipe(tap({ next: succeed, complete: succeed, finalize }));
      if (!isThenable(result)) {
        succeed();
        finalize();
        return result;
      }
      const promise = Promise.resolve(result);
      void promise.then(succeed, () => undefined).then(finalize);
      return promise;
    };
  }

  /** Passes on what the whole pipeline gives, once `ended` has seen how it ends. */
  conclude(result: unknown): unknown {
    const end = async (outcome: Outcome): Promise<unknown> => {
      if (!outcome.ok) this.lastFailure = outcome;
      await this.ended(outcome);
      return unwrap(outcome);
    };
    if (isThenable(result)) return outcomeOf(Promise.resolve(result)).then(end);
    if (!isObservable(result)) return result;
    return result.pipe(
      catchError((error: unknown) => end(failure(error))),
      concatWith(defer(() => end(success(undefined))).pipe(ignoreElements())),
    );
  }

  protected succeeded(): void {
    this.handled = true;
  }

  /** Does what the transport needs at the end of the call. What it throws replaces the outcome. */
  protected abstract ended(outcome: Outcome): void | Promise<void>;
}
