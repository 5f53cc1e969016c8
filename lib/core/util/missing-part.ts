const reported = new Set<string>();

/**
 * Warns, once in a process, that a private part of another library is not where it was.
 * `docs/private-parts.md` lists those parts.
 * @param loss What no longer holds without it.
 */
export function warnOfMissingPart(
  part: string,
  loss: string,
  write = (line: string): void => process.emitWarning(line, 'ResilienceWarning'),
): void {
  if (reported.has(part)) return;
  reported.add(part);
  write(`${part} was not found in the installed version, so ${loss}.`);
}
