import { Observable } from 'rxjs';
import {
  CallerCancellation,
  invalidSignal,
  listen,
  unlisten,
} from '../../core/cancellation/caller-signal.js';
import { abandonment } from '../../core/cancellation/cancellation.js';
import type { Engine } from './engine.js';
import type { StreamCall } from './stream-call.js';

/** A cold Observable that makes a new call through the pipeline for each subscriber. */
export function observe(engine: Engine, newCall: () => StreamCall): Observable<unknown> {
  return new Observable((subscriber) => {
    const call = newCall();
    const signal = call.options.signal ?? undefined;
    const error = signal && invalidSignal(signal);
    if (error) throw error;
    const cancellation = new CallerCancellation(signal);
    const onAbort = { abort: (reason: unknown) => subscriber.error(reason) };
    let settled = false;

    subscriber.add(() => {
      if (!settled) cancellation.abort(abandonment('The subscriber left'));
      if (signal) unlisten(signal, onAbort);
      call.stop();
    });
    engine.start(call, cancellation).then(
      (result) => {
        settled = true;
        if (subscriber.closed) return;
        if (signal) listen(signal, onAbort);
        call.deliver(result, subscriber);
      },
      (error: unknown) => {
        settled = true;
        subscriber.error(error);
      },
    );
  });
}
