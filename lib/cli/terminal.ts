/** What a command needs from its process. */
export interface Terminal {
  out(text: string): void;
  err(text: string): void;
  /** Whether `err` goes to a screen, where a line can be redrawn. */
  readonly isInteractive: boolean;
  readonly env: Record<string, string | undefined>;
  version(): string;
}
