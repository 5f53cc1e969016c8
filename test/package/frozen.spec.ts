import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from '../docs/examples.js';

const LIST = 'test/package/frozen.sha256';
const FROZEN =
  /^test\/(package\/released\/|config\/format-\d+\/|(redis|cache)\/format-\d+(-[\w.-]+)?\.json$)/;

const WHY =
  'It records what a release gave to users, so editing it would hide a change that breaks them. ' +
  'Restore it, and put new forms in a new file. See docs/compatibility.md.';

const checksums = new Map(
  fs
    .readFileSync(path.join(ROOT, LIST), 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.split('  ').reverse() as [string, string]),
);

function verdictOn(file: string): string {
  if (!fs.existsSync(path.join(ROOT, file))) return `${file} is missing. ${WHY}`;
  const checksum = createHash('sha256')
    .update(fs.readFileSync(path.join(ROOT, file)))
    .digest('hex');
  if (!checksums.has(file)) return `${file} is new. Add to ${LIST}: ${checksum}  ${file}`;
  return checksum === checksums.get(file) ? 'unchanged' : `${file} was edited. ${WHY}`;
}

const present = fs
  .readdirSync(path.join(ROOT, 'test'), { recursive: true, encoding: 'utf8' })
  .map((file) => `test/${file.replaceAll(path.sep, '/')}`)
  .filter((file) => FROZEN.test(file) && fs.statSync(path.join(ROOT, file)).isFile());

it.each([...new Set([...checksums.keys(), ...present])])('%s is as it was released', (file) => {
  expect(verdictOn(file)).toBe('unchanged');
});
