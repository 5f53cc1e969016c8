import { abandonment } from '../../../core/cancellation/cancellation.js';
import { ignore } from '../../../core/util/values.js';
import type { Engine } from '../engine.js';
import type { IteratorCall, Source } from './iterator-call.js';

/** An async generator that makes one call through the pipeline when it is first read. */
export function iterate(engine: Engine, newCall: () => IteratorCall): AsyncGenerator<unknown> {
  let leave: () => void = ignore;

  async function* read(): AsyncGenerator<unknown> {
    const call = newCall();
    const cancellation = engine.cancellationFor(call);
    call.nesting?.noteReader();
    let source: Source | undefined;
    let stopped: { reason: unknown } | undefined;
    let left = false;
    let interruptWait: (reason: unknown) => void = ignore;
    const onAbort = {
      abort(reason: unknown): void {
        stopped ??= { reason };
        cancellation.abort(reason);
        interruptWait(reason);
        void source?.close();
      },
    };
    leave = () => {
      left = true;
      onAbort.abort(abandonment('The reader left'));
    };

    try {
      const items = (source = call.sourceFor(await engine.start(call, cancellation)));
      cancellation.follow(onAbort);
      for (let sent: unknown; ;) {
        if (stopped) throw stopped.reason;
        const step = await new Promise<IteratorResult<unknown>>((resolve, reject) => {
          interruptWait = reject;
          items.next(sent).then(resolve, reject);
        });
        if (step.done) return step.value as unknown;
        sent = yield step.value;
        // The reader may have read another stream meanwhile.
        call.nesting?.noteReader();
      }
    } catch (error) {
      if (!left) throw error;
    } finally {
      leave = ignore;
      cancellation.unfollow(onAbort);
      call.closeStreams();
      await source?.close();
    }
  }

  const generator = read();
  const close = generator.return.bind(generator);
  // A generator's own `return` waits for the pending `next`, which may be a whole backoff away.
  generator.return = (value) => {
    leave();
    return close(value);
  };
  return generator;
}
