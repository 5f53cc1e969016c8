import type { Work } from '../../../core/call.js';
import type { Context } from '../../../core/context.js';
import { failure, promiseOf } from '../../../core/outcome.js';
import { currentScope, inScope } from '../../../core/propagation/ambient.js';
import { isNodeStream, isWebStream } from '../../../core/results/release.js';
import { show } from '../../../core/util/show.js';
import { ignore, isAsyncIterable, isThenable } from '../../../core/util/values.js';
import { Followers } from './followers.js';
import { type StreamAttempt, StreamCall } from './stream-call.js';

/** An async iterator that is closed at most once, and tells when it has really ended. */
export class Source {
  /** The first step, which has been read for the strategies, until the reader takes it. */
  first: IteratorResult<unknown> | undefined = undefined;
  private reading = false;
  private closing: Promise<unknown> | undefined = undefined;
  private end: () => void = ignore;
  private endRead: (error: unknown) => void = ignore;
  /** The error with which a follower has ended the stream. */
  private failed: { readonly error: unknown } | undefined = undefined;
  readonly ended = new Promise<void>((resolve) => (this.end = resolve));

  /** @param interrupt Stops an iterator that is busy: `return` would only queue behind `next`. */
  constructor(
    private readonly iterator: AsyncIterator<unknown, unknown, unknown>,
    private readonly interrupt: () => void = ignore,
    private readonly followers?: Followers,
  ) {}

  next(sent?: unknown): Promise<IteratorResult<unknown>> {
    const { first, followers } = this;
    this.first = undefined;
    // One promise, since each further step would free a timed-out attempt's slot later than its retry asks.
    return new Promise((resolve, reject) => {
      if (first) return resolve(first);
      if (this.failed) return reject(this.failed.error);
      this.endRead = reject;
      this.reading = true;
      followers?.beginWait();
      promiseOf(() => this.iterator.next(sent), undefined).then(
        (step) => (this.hasRead(Boolean(step?.done ?? !step)), resolve(step)),
        (error: unknown) => (followers?.end(failure(error)), this.hasRead(true), reject(error)),
      );
    });
  }

  /** Rejects the read that is under way, or else the next, whatever the iterator goes on to do. */
  fail(error: unknown): void {
    this.failed = { error };
    this.endRead(error);
  }

  /** Gives the source's clean-up to await, unless that must wait for an item that may never come. */
  close(): Promise<unknown> | undefined {
    this.followers?.end();
    if (!this.closing) {
      if (this.reading) this.interrupt();
      this.closing = promiseOf(() => this.iterator.return?.(), undefined);
      this.closing.then(this.end, this.end);
    }
    return this.reading ? undefined : this.closing;
  }

  private hasRead(isOver: boolean): void {
    this.reading = false;
    this.followers?.endWait();
    if (!isOver) return;
    this.followers?.end();
    this.closing ??= Promise.resolve(this.end());
  }
}

class IteratorAttempt implements StreamAttempt {
  settled = false;
  readonly source: Source;
  readonly followers: Followers;

  constructor(
    readonly context: Context,
    iterable: AsyncIterable<unknown>,
  ) {
    const iterator = iteratorOf(iterable);
    const interrupt = (): void => {
      if (!context.aborted) context.call.attemptSignals.abortUnder(context.parent as Context);
    };
    this.followers = new Followers(context, (error, abortWork) => {
      this.source.fail(error);
      abortWork();
      this.close();
    });
    const scoped = context.call.nesting ? inThisScope(iterator) : iterator;
    this.source = new Source(scoped, interrupt, this.followers);
  }

  async open(): Promise<unknown> {
    const { cancellation } = this.context;
    const onAbort = { abort: () => this.close() };
    cancellation?.subscribe(onAbort);
    this.onEnd(() => cancellation?.unsubscribe(onAbort));
    this.context.throwIfAborted();
    const first = await this.source.next();
    this.source.first = first;
    this.settled = true;
    return first.done ? undefined : first.value;
  }

  close(): void {
    void this.source.close();
  }

  onEnd(callback: () => void): void {
    void this.source.ended.then(callback);
  }
}

/** A call whose work gives an async iterable, or a promise of one. */
export class IteratorCall extends StreamCall<IteratorAttempt> {
  protected override run(work: Work, context: Context): Promise<unknown> {
    const open = (result: unknown): unknown => {
      if (isAsyncIterable(result)) {
        const attempt = new IteratorAttempt(context, result);
        return this.track(attempt, () => attempt.open());
      }
      if (work !== this.work) return result;
      throw new TypeError(`Expected the call to return an async iterable, found ${show(result)}`);
    };
    return promiseOf(() => {
      const result = work(context);
      return isThenable(result) ? result.then(open) : open(result);
    }, undefined);
  }

  /** The pipeline's result as the first item, then the rest of the attempt that it came from. */
  sourceFor(result: unknown): Source {
    const source = this.takeWinner()?.source;
    if (source?.first && (!source.first.done || result !== undefined))
      source.first = { value: result };
    if (source) return source;
    // A fallback or chaos supplied the result.
    const items = isAsyncIterable(result) ? result : only(result);
    return new Source(iteratorOf(items));
  }
}

/** A stream's own iterator cannot be closed before its first read, or during one. These can. */
function iteratorOf(iterable: AsyncIterable<unknown>): AsyncIterator<unknown> {
  const closing = (close: () => unknown) => async (): Promise<IteratorResult<unknown>> => {
    await close();
    return { done: true, value: undefined };
  };
  if (isWebStream(iterable)) {
    const reader = iterable.getReader();
    return {
      next: () => reader.read() as Promise<IteratorResult<unknown>>,
      return: closing(() => reader.cancel()),
    };
  }
  const iterator = iterable[Symbol.asyncIterator]();
  if (!isNodeStream(iterable)) return iterator;
  return {
    next: () => iterator.next(),
    return: closing(() => iterable.on('error', ignore).destroy()),
  };
}

/** A generator goes on in its reader's async context, where its calls would not find their attempt. */
function inThisScope(
  iterator: AsyncIterator<unknown, unknown, unknown>,
): AsyncIterator<unknown, unknown, unknown> {
  const scope = currentScope();
  const close = iterator.return?.bind(iterator);
  return {
    next: (sent) => inScope(scope, (value) => iterator.next(value), sent),
    return: close && (() => inScope(scope, close, undefined)),
  };
}

async function* only(item: unknown): AsyncGenerator<unknown> {
  yield await item;
}
