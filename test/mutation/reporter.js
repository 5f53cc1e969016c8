// A Stryker plugin that saves each result as it comes, so that an interrupted run still counts.
import fs from 'node:fs';
import path from 'node:path';

function save({ fileName, location, mutatorName, replacement, status, statusReason, killedBy }) {
  const file = path.relative('.', fileName);
  const reason = statusReason?.slice(0, 200);
  const line = JSON.stringify({
    file,
    location,
    mutatorName,
    replacement,
    status,
    reason,
    killedBy,
  });
  fs.appendFileSync('results.jsonl', `${line}\n`);
}

export const strykerPlugins = [
  { kind: 'Reporter', name: 'lines', factory: () => ({ onMutantTested: save }) },
];
