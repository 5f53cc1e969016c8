export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message : String(error);

/** Escapes control characters, so that a name from a file cannot start a line or move the cursor. */
const printable = (text: string): string =>
  text.replace(/\p{Cc}/gu, (it) => `\\x${it.charCodeAt(0).toString(16).padStart(2, '0')}`);

export const lines = (all: readonly string[]): string =>
  all.map((line) => `${printable(line)}\n`).join('');

/** Blocks of lines, with a blank line between those that are not empty. */
export const paragraphs = (...blocks: (readonly string[])[]): string =>
  blocks
    .filter((block) => block.length > 0)
    .map(lines)
    .join('\n');

export const labelled = (label: string, messages: readonly string[]): string[] =>
  messages.map((message) => `${label}: ${message}`);

export const counted = (count: number, noun: string): string =>
  `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;

/** The first column is aligned left, and the others right. */
export function table(given: readonly (readonly string[])[]): string[] {
  const rows = given.map((row) => row.map(printable));
  const widths = (rows[0] ?? []).map((_, column) =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0)),
  );
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widths[0] ?? 0) : cell.padStart(widths[column] ?? 0);
  return rows.map((row) => row.map(pad).join('   ').trimEnd());
}

/** Rounds up, so that a limit is never understated. */
export function timeText(ms: number): string {
  const up = (value: number, scale: number): string =>
    (Math.max(0, Math.ceil(value * scale - 1e-6)) / scale).toLocaleString('en');
  if (ms < 1000) return `${up(ms, 1)} ms`;
  if (ms < 120_000) return `${up(ms / 1000, 100)} s`;
  return ms < 7_200_000 ? `${up(ms / 60_000, 10)} min` : `${up(ms / 3_600_000, 10)} h`;
}
