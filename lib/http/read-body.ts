import { isTransientStatus } from '../core/failure/status.js';

/** Reads a response's body to its end. Leaving the loop early closes the stream. */
export async function readBody(
  body: unknown,
  limit: number,
  status: number,
): Promise<Buffer<ArrayBuffer>> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > limit) {
      const error = new RangeError(
        `The response's body is over the bufferBody limit of ${limit} bytes`,
      );
      // A gateway's long error page must not hide its 503.
      throw isTransientStatus(status) ? Object.assign(error, { status }) : error;
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
