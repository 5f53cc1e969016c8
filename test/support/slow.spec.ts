import fs from 'node:fs';
import path from 'node:path';
import { temporaryFolder } from './folder.js';
import { isSlow } from './slow.js';

let folder: string;
beforeEach(() => void (folder = temporaryFolder()));
afterEach(() => fs.rmSync(folder, { recursive: true }));

function write(name: string, text: string) {
  fs.writeFileSync(path.join(folder, name), text);
  return path.join(folder, name);
}

describe('the choice of specs for test:unit', () => {
  it.each([
    [true, "import { spawn } from 'node:child_process';"],
    [true, "import {\n  setTimeout as sleep,\n} from 'node:timers/promises';"],
    [true, "export { chromium } from 'playwright-core';"],
    [true, "import '../../sample-app/src/shop.js';"],
    [false, "import type { ChildProcess } from 'node:child_process';"],
    [false, "import fs from 'node:fs';"],
    [false, "import './missing.js';"],
  ])('finds slow to be %s for %j, in a spec or in its helper', (slow, line) => {
    const spec = write('a.spec.ts', "import { help } from './helper.js';");
    write('helper.ts', `import './a.spec.js';\n${line}`);
    expect(isSlow(spec)).toBe(slow);
    expect(isSlow(write('b.spec.ts', line))).toBe(slow);
  });

  it('keeps a spec that waits only with until', () => {
    expect(isSlow(path.join(import.meta.dirname, 'until.spec.ts'))).toBe(false);
  });
});
