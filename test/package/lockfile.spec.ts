import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from '../docs/examples.js';

describe('package-lock.json', () => {
  it("has no download addresses, so that it installs from anyone's registry", () => {
    const lock = JSON.parse(fs.readFileSync(path.join(ROOT, 'package-lock.json'), 'utf8'));
    const names = Object.keys(lock.packages);

    expect(names).toContain('node_modules/zod');
    expect(names.filter((name) => 'resolved' in lock.packages[name])).toEqual([]);
  });
});
