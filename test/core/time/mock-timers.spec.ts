import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { temporaryFolder } from '../../support/folder.js';

const folder = temporaryFolder();
const outfile = path.join(folder, 'core.cjs');

beforeAll(() =>
  build({
    entryPoints: ['lib/core.ts'],
    outfile,
    bundle: true,
    platform: 'node',
    target: 'es2022',
  }),
);
afterAll(() => fs.rmSync(folder, { recursive: true }));

const LOAD = `const { createPipeline } = require(${JSON.stringify(outfile)});`;
const MOCK = `mock.timers.enable({ apis: ['setTimeout'] });`;

describe("node:test's mock timers, under CommonJS", () => {
  it.each([
    ['after', LOAD + MOCK],
    ['before', MOCK + LOAD],
  ])('fire a timeout if they are enabled %s the package is loaded', (_, setUp) => {
    const program = `
      const { mock } = require('node:test');
      ${setUp}
      const pipeline = createPipeline({ timeout: 20 });
      const call = () => pipeline.execute(() => new Promise(() => {})).catch(({ code }) => console.log(code));
      call().then(() => (mock.timers.reset(), call()));
      mock.timers.tick(20);`;
    const output = execFileSync(process.execPath, ['--no-warnings', '-e', program]);
    expect(String(output)).toBe('TIMEOUT\nTIMEOUT\n');
  });
});
