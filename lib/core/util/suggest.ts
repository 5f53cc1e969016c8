/** The known name that `name` was most likely meant to be, if any is close. */
export function closest(name: string, known: Iterable<string>): string | undefined {
  const given = name.toLowerCase().slice(0, 100);
  let best: string | undefined;
  let bestScore = Math.max(1, Math.floor(given.length / 3)) + 1;
  for (const candidate of known) {
    const other = candidate.toLowerCase();
    const overlaps = given.length >= 3 && (other.includes(given) || given.includes(other));
    const distance = editDistance(given, other);
    // One name inside the other is a good match however much is left over; the first such wins.
    const score = overlaps ? Math.min(distance, 1.5) : distance;
    if (score < bestScore) [best, bestScore] = [candidate, score];
  }
  return best;
}

/** "did you mean …?", or else what there is to choose from. */
export function suggest(name: string, known: Iterable<string>): string {
  const names = [...known];
  const match = closest(name, names);
  if (match !== undefined) return `did you mean ${match}?`;
  if (names.length === 0) return 'none is defined';
  return `expected one of ${names.slice(0, 20).join(', ')}${names.length > 20 ? ', …' : ''}`;
}

/** Insertions, deletions, substitutions and swaps of neighbours each count one. */
function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Infinity;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      row[j] = Math.min(
        at(i - 1, j) + 1,
        at(i, j - 1) + 1,
        at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1),
        swapped ? at(i - 2, j - 2) + 1 : Infinity,
      );
    }
  }
  return at(a.length, b.length);
}
