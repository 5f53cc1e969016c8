import fs from 'node:fs';
import path from 'node:path';

export const isDetected = ({ status }) => status === 'Killed' || status === 'Timeout';
export const isUndetected = ({ status }) => status === 'Survived' || status === 'NoCoverage';

/**
 * The latest result for each mutant. Other specs may not reach the mutant, so a kill stands, and
 * "uncovered" replaces nothing.
 */
export function readResults(snapshot) {
  const file = path.join(snapshot, 'results.jsonl');
  const lines = fs.existsSync(file) ? fs.readFileSync(file, 'utf8').split('\n').slice(0, -1) : [];
  const key = ({ file, location, replacement }) => JSON.stringify([file, location, replacement]);
  const results = lines.map((line) => JSON.parse(line));
  const weight = ({ status }) => ({ NoCoverage: -1, Killed: 1 })[status] ?? 0;
  results.sort((a, b) => weight(a) - weight(b));
  return [...new Map(results.map((result) => [key(result), result])).values()];
}

/** A row for each folder. Mutants that were ignored or crashed the runner are outside the score. */
export function scores(results) {
  const row = (mutants) => {
    const count = (wanted) => mutants.filter(({ status }) => status === wanted).length;
    const detected = mutants.filter(isDetected).length;
    const scored = detected + mutants.filter(isUndetected).length;
    return {
      killed: count('Killed'),
      timeout: count('Timeout'),
      survived: count('Survived'),
      uncovered: count('NoCoverage'),
      unscored: mutants.length - scored,
      score: Number(((100 * detected) / scored).toFixed(1)),
    };
  };
  const folderOf = ({ file }) => path.dirname(file);
  const folders = [...new Set(results.map(folderOf))].sort();
  const rows = folders.map((name) => [name, row(results.filter((it) => folderOf(it) === name))]);
  return { ...Object.fromEntries(rows), all: row(results) };
}

/** A line for each mutant that no test noticed: where it is, what was there and what replaced it. */
export function survivors(snapshot, results) {
  const brief = (code) => code.replace(/\s+/g, ' ').slice(0, 70);
  return results
    .filter(isUndetected)
    .map(({ file, location: { start, end }, replacement, status }) => {
      const lines = fs.readFileSync(path.join(snapshot, file), 'utf8').split('\n');
      const code = lines.slice(start.line - 1, end.line);
      code.push(code.pop().slice(0, end.column - 1));
      const original = code.join('\n').slice(start.column - 1);
      return `${file}:${start.line} ${status}: ${brief(original)} → ${brief(replacement)}\n`;
    })
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }))
    .join('');
}
