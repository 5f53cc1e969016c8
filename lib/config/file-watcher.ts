import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { clearTimeout, setTimeout } from '../core/time/real-timers.js';
import { detached } from '../core/util/detached.js';
import { MAX_FILE_BYTES, parseConfigFile } from './config-file.js';
import type { ConfigSource } from './source.js';

/** The polling interval. A change is loaded once two polls in a row see it, so within two. */
const INTERVAL = 400;

/**
 * Follows a configuration file by its path. It polls, because `fs.watch` follows the inode, and so
 * loses a file that is renamed over, swapped behind a symlink, or deleted and put back.
 *
 * It cannot tell a writer that has stalled from one that has finished, so a half-written file is
 * loaded if it is valid. After invalid content, it reports nothing until the file changes again.
 */
export class FileWatcher {
  private readonly path: string;
  private taken: string | undefined;
  private seen: string | undefined;
  private unreadable: string | undefined;
  private wasBlank = false;
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;

  /** @param file As the user wrote it, which is how errors name it. */
  constructor(private readonly file: string) {
    this.path = resolve(file);
  }

  async read(): Promise<ConfigSource> {
    this.taken = this.seen = await this.version();
    const { content, blank } = await this.load();
    this.wasBlank = blank;
    return content;
  }

  /** Does nothing if the file is being watched already. */
  watch(onChange: (content: ConfigSource) => void): void {
    if (!this.timer) this.pollLater(onChange);
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private pollLater(onChange: (content: ConfigSource) => void): void {
    if (this.stopped) return;
    const poll = (): void => void this.poll(onChange).finally(() => this.pollLater(onChange));
    this.timer = detached(() => setTimeout(poll, INTERVAL).unref());
  }

  private async poll(onChange: (content: ConfigSource) => void): Promise<void> {
    const version = await this.version();
    const steady = version === this.seen;
    this.seen = version;
    if (version === this.taken || !steady) return;

    const { content, blank, failed } = await this.load();
    if ((await this.version()) !== version || this.stopped) return;
    if (failed) {
      // Reading can fail for a while, as with too many open files. Report once, and keep trying.
      if (this.unreadable !== version) onChange(content);
      this.unreadable = version;
      this.taken = undefined;
      return;
    }
    this.taken = version;
    this.unreadable = undefined;
    // Writing a file begins by emptying it, and the writer may have stalled or run out of space.
    const truncated = blank && !this.wasBlank;
    if (!truncated) this.wasBlank = blank;
    onChange(
      truncated ? this.refusal("is empty; to remove its settings, write 'pipelines: {}'") : content,
    );
  }

  private async version(): Promise<string> {
    try {
      const { dev, ino, size, mtimeNs, ctimeNs } = await stat(this.path, { bigint: true });
      return [dev, ino, size, mtimeNs, ctimeNs].join();
    } catch (error) {
      return String((error as NodeJS.ErrnoException).code);
    }
  }

  private async load(): Promise<{ content: ConfigSource; blank: boolean; failed?: true }> {
    try {
      const chunks: Buffer[] = [];
      // One byte past the limit shows that the file is too long, without reading the rest.
      for await (const chunk of createReadStream(this.path, { end: MAX_FILE_BYTES }))
        chunks.push(chunk as Buffer);
      const bytes = Buffer.concat(chunks);
      return { content: await parseConfigFile(bytes, this.file), blank: bytes.length === 0 };
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      const cause = code === 'ENOENT' ? `there is no file at ${this.path}` : message;
      return { content: this.refusal(`cannot be read: ${cause}`), blank: false, failed: true };
    }
  }

  private refusal(message: string): ConfigSource {
    return { patches: [], problems: [{ source: this.file, path: '', message }] };
  }
}
