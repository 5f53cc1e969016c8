import { dematerialize, materialize, Observable, type ObservableNotification, Subject } from 'rxjs';
import type { Outcome } from '../../core/outcome.js';
import { setImmediate } from '../../core/time/real-timers.js';
import { Exchange } from './exchange.js';

type Notification = ObservableNotification<unknown>;

/** Nest holds the first messages back until `drainBuffer` is called. */
type Messages = Observable<unknown> & { drainBuffer?(): void };

/**
 * The input of a `@GrpcStreamMethod` handler. Nest lets the messages flow once the method has
 * returned, whether or not anything has subscribed. They are held here until the handler does, so
 * that none is lost while the call waits in a queue or for a retry.
 *
 * @remarks
 * One attempt runs at a time. A fallback `value` or `fallbackAction` may answer at any time, but a
 * fallback `method` only while the input is unread.
 */
export class GrpcInput extends Exchange {
  protected override readonly exclusive = true;
  protected spent = false;
  private held: Notification[] | undefined = [];
  private readonly live = new Subject<unknown>();
  /** Stands in for Nest's Observable. */
  readonly messages = new Observable((subscriber) => {
    this.release();
    return this.live.subscribe(subscriber);
  });
  private readonly notifications = new Subject<Notification>();

  constructor(private readonly given: Messages) {
    super();
    this.notifications.pipe(dematerialize()).subscribe(this.live);
    given.pipe(materialize()).subscribe((notification) => {
      if (this.held) this.held.push(notification);
      else this.notifications.next(notification);
    });
    given.drainBuffer?.();
  }

  override argsFor(args: unknown[]): unknown[] {
    return args.map((arg) => (arg === this.given ? this.messages : arg));
  }

  /** A fallback method would be given what is left of the stream, and take it for the whole. */
  override mayReplace(_outcome: Outcome, byMethod: boolean): boolean {
    return !(byMethod && this.spent);
  }

  /** A handler that answers without reading must not have its input pile up. */
  protected override succeeded(): void {
    super.succeeded();
    this.release();
  }

  protected ended(): void {
    this.release();
  }

  private release(): void {
    if (this.spent) return;
    this.spent = true;
    // As in Nest, a turn later, so that all of the handler's subscriptions get the first message.
    setImmediate(() => {
      for (const notification of this.held ?? []) this.notifications.next(notification);
      this.held = undefined;
    });
  }
}
