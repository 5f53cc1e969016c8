import { randomUUID } from 'node:crypto';

/**
 * Encodes a form as the HTML standard says. A client would draw a new boundary for each attempt,
 * and reading its encoding back would load every file into memory, while a Blob only refers to
 * them.
 */
export function multipart(form: FormData): Blob {
  const boundary = `form-${randomUUID()}`;
  const parts: (string | Blob)[] = [];
  for (const [name, value] of form) {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(crlf(name))}`;
    if (typeof value === 'string') {
      parts.push(`${head}\r\n\r\n${crlf(value)}\r\n`);
      continue;
    }
    const type = value.type || 'application/octet-stream';
    const filename = value.name ? `; filename=${quoted(value.name)}` : '';
    parts.push(`${head}${filename}\r\nContent-Type: ${type}\r\n\r\n`);
    if (value.size > 0) parts.push(value);
    parts.push('\r\n');
  }
  parts.push(`--${boundary}--\r\n`);
  const type = `multipart/form-data; boundary=${boundary}`;
  const isNodes = parts.every(
    (it) => typeof it === 'string' || it.stream === Blob.prototype.stream,
  );
  return isNodes ? new Blob(parts, { type }) : new JoinedBlob(parts, type);
}

/** A Blob of parts that include another library's, which Node's own would turn into `[object File]`. */
class JoinedBlob extends Blob {
  readonly #parts: readonly Blob[];

  constructor(parts: readonly (string | Blob)[], type: string) {
    super([], { type });
    this.#parts = parts.map((part) => (typeof part === 'string' ? new Blob([part]) : part));
    Object.defineProperty(this, 'size', {
      value: this.#parts.reduce((sum, { size }) => sum + size, 0),
    });
  }

  override stream(): ReturnType<Blob['stream']> {
    const chunks = chunksOf(this.#parts);
    return new ReadableStream({
      async pull(controller) {
        const step = await chunks.next();
        if (step.done) controller.close();
        else controller.enqueue(step.value as Uint8Array<ArrayBuffer>);
      },
      cancel: async () => void (await chunks.return(undefined)),
    });
  }

  override arrayBuffer(): Promise<ArrayBuffer> {
    return new Response(this.stream()).arrayBuffer();
  }

  override text(): Promise<string> {
    return new Response(this.stream()).text();
  }
}

async function* chunksOf(parts: readonly Blob[]): AsyncGenerator<Uint8Array> {
  for (const part of parts) yield* part.stream() as AsyncIterable<Uint8Array>;
}

function crlf(text: string): string {
  return text.replace(/\r\n|\r|\n/g, '\r\n');
}

function quoted(text: string): string {
  return `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`;
}
