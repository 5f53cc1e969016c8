// Fails if the built declarations break a program that was written against any release.
import fs from 'node:fs';
import path from 'node:path';
import { breaksBetween } from './api/breaks.js';
import { ROOT } from './api/built-package.js';
import { snapshotOf } from './api/snapshot.js';

const RELEASED = path.join(ROOT, 'test/package/released');

const releases = fs.readdirSync(RELEASED);
if (releases.length === 0) throw new Error(`${RELEASED} has no snapshot to compare with.`);
const current = snapshotOf(ROOT);

for (const file of releases) {
  const version = path.basename(file, '.txt');
  const breaks = breaksBetween(fs.readFileSync(path.join(RELEASED, file), 'utf8'), current);
  if (breaks.length === 0) {
    console.log(`The API of ${version} is kept.`);
  } else {
    console.error(`These changes break programs written against ${version}:`);
    for (const each of breaks) console.error(`  ${each}`);
    console.error('Keep the released form beside the new one. See docs/compatibility.md.');
    process.exitCode = 1;
  }
}
