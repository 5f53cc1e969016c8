import { Observable } from 'rxjs';
import { cancellationOf, listen, unlisten } from '../../../core/cancellation/caller-signal.js';
import { abandonment } from '../../../core/cancellation/cancellation.js';
import type { Engine } from '../engine.js';
import type { ObservableCall } from './observable-call.js';

/** A cold Observable that makes a new call through the pipeline for each subscriber. */
export function observe(engine: Engine, newCall: () => ObservableCall): Observable<unknown> {
  return new Observable((subscriber) => {
    const call = newCall();
    call.subscriber = subscriber;
    const cancellation = cancellationOf(call.options);
    const { signal } = call.options;
    const onAbort = { abort: (reason: unknown) => subscriber.error(reason) };
    let settled = false;

    subscriber.add(() => {
      if (!settled && !call.early) cancellation.abort(abandonment('The subscriber left'));
      if (signal) unlisten(signal, onAbort);
      call.stop();
    });
    engine.start(call, cancellation).then(
      (result) => {
        settled = true;
        if (subscriber.closed) return;
        if (signal) listen(signal, onAbort);
        call.deliver(result);
      },
      (error: unknown) => {
        settled = true;
        subscriber.error(error);
      },
    );
  });
}
