import { Observable, type Subscriber } from 'rxjs';
import type { CallerCancellation } from '../../../core/cancellation/caller-signal.js';
import { abandonment } from '../../../core/cancellation/cancellation.js';
import { inScope } from '../../../core/propagation/ambient.js';
import type { Engine } from '../engine.js';
import type { ObservableCall } from './observable-call.js';

/** A cold Observable that makes a new call through the pipeline for each subscriber. */
export function observe(engine: Engine, newCall: () => ObservableCall): Observable<unknown> {
  return new Observable((subscriber) => {
    const call = newCall();
    const cancellation = engine.cancellationFor(call);
    const { nesting } = call;
    if (!nesting) return run(engine, call, cancellation, subscriber);

    // A source emits in its own async context, where the subscriber's calls would pass for its own.
    const { around } = nesting;
    const emit = (value: unknown): void => {
      nesting.noteReader();
      subscriber.next(value);
    };
    new Observable((inner) => {
      subscriber.add(inner);
      run(engine, call, cancellation, inner);
    }).subscribe({
      next: (value) => inScope(around, emit, value),
      error: (error: unknown) => inScope(around, () => subscriber.error(error), undefined),
      complete: () => inScope(around, () => subscriber.complete(), undefined),
    });
  });
}

function run(
  engine: Engine,
  call: ObservableCall,
  cancellation: CallerCancellation,
  subscriber: Subscriber<unknown>,
): void {
  call.subscriber = subscriber;
  const onAbort = {
    abort(reason: unknown) {
      // Unsubscribing stops the source, but not the calls that it has made.
      if (call.nesting) call.abortAttempts();
      subscriber.error(reason);
    },
  };
  let settled = false;

  subscriber.add(() => {
    if (!settled && !call.isCommitted) cancellation.abort(abandonment('The subscriber left'));
    cancellation.unfollow(onAbort);
    call.closeStreams();
  });
  engine.start(call, cancellation).then(
    (result) => {
      settled = true;
      if (subscriber.closed) return;
      cancellation.follow(onAbort);
      call.deliver(result);
    },
    (error: unknown) => {
      settled = true;
      subscriber.error(error);
    },
  );
}
