import { finished } from 'node:stream';
import { listen, unlisten } from '../core/cancellation/caller-signal.js';
import { isNodeStream, isWebStream } from '../core/results/release.js';

const unread = new FinalizationRegistry<() => void>((stop) => stop());

/** Lets the caller's abort reach a delivered body, until that has ended or has been collected. */
export function abortWhileReading(
  body: unknown,
  signal: AbortSignal,
  controller: AbortController,
): void {
  if (!isNodeStream(body) && !isWebStream(body)) return;
  const stop = link(signal, controller);
  try {
    finished(body as unknown as NodeJS.ReadableStream, stop);
  } catch {
    // Node cannot watch a polyfilled stream. Its listener is removed on garbage collection.
  }
  unread.register(body, stop);
}

/** A separate function, so that the returned closure does not keep the body alive. */
function link(signal: AbortSignal, controller: AbortController): () => void {
  listen(signal, controller);
  return () => unlisten(signal, controller);
}
