import type { Readable } from 'node:stream';
import { causeChain } from '../core/failure/causes.js';
import { read } from '../core/failure/read.js';
import { isWebStream, release } from '../core/results/release.js';
import { isStream } from './body.js';

/** Gives each attempt of one request its body, and knows when that body was at fault. */
export class Uploads {
  private readonly sent = new WeakSet<object>();
  private readonly errors = new Set<unknown>();

  /** @param source What every attempt sends, or a function that gives each its own. */
  constructor(private readonly source: unknown) {}

  /** True if the body can be sent only once. */
  get isOneShot(): boolean {
    return isStream(this.source);
  }

  get isSpent(): boolean {
    return isStream(this.source) && this.sent.has(this.source);
  }

  /** What to hand the client in place of `body`: the same bytes, with any error in reading them noted. */
  open(body: unknown): unknown {
    if (!isStream(body)) return body;
    if (this.sent.has(body)) {
      throw new TypeError(
        'The request body is a stream that was sent already; give a function that makes a new one each time',
      );
    }
    this.sent.add(body);
    // Clients tell Node's streams apart by their class, so those are not wrapped.
    if ('pipe' in body) return (body as Readable).on('error', this.note);
    return isWebStream(body) ? this.watchStream(body) : this.watch(body as AsyncIterable<unknown>);
  }

  /** Whether a client's error came from reading the body, and not from the connection. */
  caused(error: unknown, body: unknown): boolean {
    if (!isStream(body)) return false;
    const { errored } = body as Partial<Readable>;
    return [...causeChain(error)].some(
      (link) =>
        link === (errored as unknown) ||
        this.errors.has(link) ||
        read(link, 'code') === 'ERR_STREAM_PREMATURE_CLOSE',
    );
  }

  /** A stream from the body function is ours to close. One that the caller passed is not. */
  release(body: unknown): void {
    if (body !== this.source) release(body);
  }

  private readonly note = (error: unknown): void => void this.errors.add(error);

  private async *watch(body: AsyncIterable<unknown>): AsyncGenerator<unknown> {
    try {
      yield* body;
    } catch (error) {
      this.note(error);
      throw error;
    }
  }

  private watchStream(body: ReadableStream): ReadableStream {
    const reader = body.getReader();
    reader.closed.catch(this.note);
    const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
      const step = await reader.read();
      if (step.done) controller.close();
      else controller.enqueue(step.value);
    };
    return new ReadableStream(
      { pull, cancel: (reason) => reader.cancel(reason) },
      { highWaterMark: 0 },
    );
  }
}
