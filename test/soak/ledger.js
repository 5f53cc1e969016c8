// What happened, and what should not have. It holds counts only, so that it cannot grow.
const counts = new Map();
const failures = new Set();

export const count = (name) => void counts.set(name, countOf(name) + 1);
export const countOf = (name) => counts.get(name) ?? 0;

/** Fails the run, and prints the first case of each kind. */
export function fail(kind, detail) {
  process.exitCode = 1;
  if (!failures.has(kind)) console.log(`FAILED: ${kind}:`, detail);
  failures.add(kind);
}

/** Prints each count, and fails for those that are zero. */
export function expectCounts(title, names) {
  console.log(`\n${title}`);
  for (const name of names) {
    console.log(`  ${name.padEnd(36)}${countOf(name).toLocaleString('en').padStart(11)}`);
    if (!countOf(name)) fail(`never happened: ${name}`, 'the run proves nothing about it');
  }
}
