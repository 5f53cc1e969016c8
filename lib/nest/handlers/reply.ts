import { configError } from '../../core/errors.js';
import type { Outcome } from '../../core/outcome.js';
import { Exchange } from './exchange.js';

export type Callback = (this: unknown, ...args: unknown[]) => unknown;

/** A request whose handler can write the answer itself, to a response or through a callback. */
export abstract class Reply extends Exchange {
  override readonly answersItself: boolean = true;
  protected override readonly exclusive: boolean = true;
  /** Stands in for the callback, such as `next`, so that we see it being called. */
  readonly callback: Callback | undefined;
  private called = false;

  constructor(
    private readonly path: string,
    private readonly given: Callback | undefined,
  ) {
    super();
    this.callback = given && this.noting(given);
  }

  /** Whether the state of the response or stream shows that it has been used. */
  protected abstract get used(): boolean;

  protected get spent(): boolean {
    return this.called || this.used;
  }

  override argsFor(args: unknown[]): unknown[] {
    return this.given ? args.map((arg) => (arg === this.given ? this.callback : arg)) : args;
  }

  override mayReplace(): boolean {
    return !this.spent;
  }

  /** Nest ignores what such a handler returns, so only an error can still answer the request. */
  protected ended(outcome: Outcome): void {
    if (!outcome.ok || !this.answersItself || this.handled || this.spent) return;
    if (this.lastFailure) throw this.lastFailure.error;
    throw configError(
      this.path,
      'This handler sends the response itself, but a strategy returned a result without running it, so no response was sent. Make the handler return its data, or move the strategy to a method that does.',
    );
  }

  /** For methods that begin the answer but write only later, so that no state shows it yet. */
  protected noteCalls(target: object, methods: readonly string[]): void {
    for (const name of methods) {
      const method: unknown = Reflect.get(target, name);
      if (typeof method === 'function') Reflect.set(target, name, this.noting(method as Callback));
    }
  }

  private noting(callback: Callback): Callback {
    const note = (): void => void (this.called = true);
    return function (...args) {
      // Noted afterwards: a call that throws has sent nothing.
      const result = callback.apply(this, args);
      note();
      return result;
    };
  }
}
