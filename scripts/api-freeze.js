// Adds the built API to test/package/released/ under the package's version, and records its checksum.
// An argument names another built checkout to read, such as that of a release's tag.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from './api/built-package.js';
import { snapshotOf } from './api/snapshot.js';

const checkout = fs.realpathSync(process.argv[2] ?? ROOT);
const { version } = JSON.parse(fs.readFileSync(path.join(checkout, 'package.json'), 'utf8'));
const file = `test/package/released/${version}.txt`;

if (fs.existsSync(path.join(ROOT, file))) {
  console.error(`${file} exists, and a release never changes. Set the new version first.`);
  process.exitCode = 1;
} else {
  const snapshot = snapshotOf(checkout);
  const checksum = createHash('sha256').update(snapshot).digest('hex');
  fs.writeFileSync(path.join(ROOT, file), snapshot);
  fs.appendFileSync(path.join(ROOT, 'test/package/frozen.sha256'), `${checksum}  ${file}\n`);
  console.log(`Wrote ${file}. Commit it with test/package/frozen.sha256.`);
}
