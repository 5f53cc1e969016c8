import { isAnyResponse, isResponse, responseMarkOf } from '../failure/response.js';
import { ignore, isObject } from '../util/values.js';

/** Results that others hold too: cached, shared or configured. They are never released. */
const retained = new WeakSet<object>();

export function isNodeStream(value: unknown): value is { destroy(): void } & NodeJS.EventEmitter {
  return isObject(value) && typeof value.pipe === 'function' && typeof value.destroy === 'function';
}

export function isWebStream(value: unknown): value is ReadableStream {
  return (
    isObject(value) && typeof value.getReader === 'function' && typeof value.cancel === 'function'
  );
}

/** Recognises Nest's `StreamableFile`, which wraps a stream even when it is made from a buffer. */
export function isStreamableFile(value: unknown): value is { getStream(): unknown } {
  return (
    isObject(value) &&
    typeof value.getStream === 'function' &&
    typeof value.getHeaders === 'function'
  );
}

/** The way to free what a result holds, if it holds anything. */
function releaserOf(value: unknown): (() => unknown) | undefined {
  if (!isObject(value)) return undefined;
  try {
    if (isAnyResponse(value))
      return isResponse(value) ? releaserOf(value.body) : responseMarkOf(value)?.free;
    if (isNodeStream(value)) return destroyer(value);
    // What `undici.request` returns.
    if (typeof value.statusCode === 'number' && 'trailers' in value && isNodeStream(value.body))
      return destroyer(value.body);
    if (isStreamableFile(value)) return releaserOf(value.getStream());
    if (isWebStream(value)) return value.cancel.bind(value);
    const dispose = value[Symbol.asyncDispose] ?? value[Symbol.dispose];
    return typeof dispose === 'function' ? (dispose.bind(value) as () => unknown) : undefined;
  } catch {
    // A proxy may throw on a property that it does not know.
    return undefined;
  }
}

function destroyer(stream: { destroy(): void } & NodeJS.EventEmitter): () => void {
  // Nobody listens to a discarded stream, so an error from it would end the process.
  return () => stream.on('error', ignore).destroy();
}

export function retain<T>(value: T): T {
  if (isObject(value)) retained.add(value);
  return value;
}

export function isRetained(value: unknown): boolean {
  return retained.has(value as object);
}

export function isReleasable(value: unknown): value is object {
  return releaserOf(value) !== undefined;
}

/** Frees a Response, stream or disposable. Failing to is not the caller's concern. */
export function release(value: unknown): void {
  const releaser = releaserOf(value);
  if (!releaser || retained.has(value as object)) return;
  new Promise((resolve) => resolve(releaser())).catch(ignore);
}
