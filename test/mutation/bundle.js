// Run by Stryker in its sandbox: compiles a batch's specs and the instrumented source to one file.
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { decorators } from '../support/decorators.js';
import { batches, leftOut } from './batches.js';

const batch = batches[process.argv[2]];
const all = fs
  .readdirSync('test', { recursive: true })
  .filter((file) => file.endsWith('.spec.ts') && !leftOut.includes(path.basename(file)));
const specs = batch.specs
  .flatMap((prefix) => all.filter((file) => file.startsWith(prefix)))
  .map((file) => `./test/${file}`);

await build({
  stdin: {
    resolveDir: '.',
    contents: [
      `require('./test/mutation/jest-globals.js').install(${batch.patience});`,
      // Its hooks are for every spec, not only the first to import it.
      `require('./test/support/nest.ts');`,
      ...specs.map((spec) => `describe('${spec}', () => require('${spec}'));`),
    ].join('\n'),
  },
  outfile: 'specs.cjs',
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20',
  keepNames: true,
  banner: { js: `'use strict';` },
  alias: { '@jest/globals': path.resolve('test/mutation/jest-globals.js') },
  plugins: [decorators],
});
