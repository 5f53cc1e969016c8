import type { Terminal } from '../terminal.js';

const CLEAR_LINE = '\r\x1b[K';

/** Shows how far a simulation is: on one line of a screen, or in a few lines of a log. */
export class Progress {
  private shown = -1;

  constructor(
    private readonly terminal: Terminal,
    private readonly title: string,
  ) {}

  /** @param share From 0 to 1. */
  readonly update = (share: number): void => {
    const { terminal, title } = this;
    const step = terminal.isInteractive ? 1 : 25;
    const percent = Math.floor((share * 100) / step) * step;
    if (percent <= this.shown || percent === 100) return;
    this.shown = percent;
    const line = `${title}: ${percent}%`;
    terminal.err(terminal.isInteractive ? CLEAR_LINE + line : `${line}\n`);
  };

  end(): void {
    if (this.terminal.isInteractive && this.shown >= 0) this.terminal.err(CLEAR_LINE);
  }
}
