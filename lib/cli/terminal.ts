/** What a command needs from its process. */
export interface Terminal {
  out(text: string): void;
  err(text: string): void;
  /** Whether `err` goes to a screen, where a line can be redrawn. */
  readonly isInteractive: boolean;
  readonly env: Record<string, string | undefined>;
  /** Given from outside, since the CommonJS build would turn `import()` into `require()`. */
  importModule(file: string): Promise<unknown>;
  version(): string;
}
