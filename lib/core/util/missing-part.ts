const reported = new Set<string>();

/**
 * The warning that a private part of another library is not where it was, the first time in the process
 * that it is asked for. `docs/private-parts.md` lists those parts.
 * @param loss What no longer holds without it.
 */
export function missingPart(part: string, loss: string): string | undefined {
  if (reported.has(part)) return undefined;
  reported.add(part);
  return `${part} was not found in the installed version, so ${loss}.`;
}
