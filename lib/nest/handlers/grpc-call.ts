import type { Readable } from 'node:stream';
import { type Callback, Reply } from './reply.js';

/**
 * The call of a `@GrpcStreamCall` handler, which reads a Node stream and answers by itself.
 *
 * @remarks
 * There is no retry, hedge or fallback once the handler has read from the call, listened for its
 * data, written to it or called back.
 */
export class GrpcCall extends Reply {
  constructor(
    path: string,
    private readonly stream: Readable,
    callback: Callback | undefined,
  ) {
    super(path, callback);
    this.noteCalls(stream, ['write', 'end']);
  }

  /** A listener counts as reading: it stays attached, and would take messages from a retry. */
  protected get used(): boolean {
    return this.stream.readableDidRead || this.stream.readableFlowing !== null;
  }
}
