// Run by Stryker in its sandbox: compiles a batch's specs and the instrumented source to one file.
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { decorators } from '../support/decorators.js';
import { batches, specsOf } from './batches.js';

const batch = batches[process.argv[2]];
const all = fs.readdirSync('test', { recursive: true }).filter((file) => file.endsWith('.spec.ts'));
const specs = specsOf(batch, all).map((file) => `./test/${file}`);

/** CommonJS has no `import.meta`, and there Keyv's default export is the whole module. */
const forCommonJs = (source, file) =>
  source
    .replaceAll('import.meta.dirname', JSON.stringify(path.dirname(file)))
    .replace("import Keyv from 'keyv'", "import { Keyv } from 'keyv'");

/** The `decorators` plugin, followed by `forCommonJs`. */
const sources = {
  name: 'sources',
  setup: ({ onLoad }) =>
    decorators.setup({
      onLoad: (options, compile) =>
        onLoad(options, async (file) => {
          const source = (await compile(file))?.contents ?? fs.readFileSync(file.path, 'utf8');
          return { contents: forCommonJs(source, file.path), loader: 'ts' };
        }),
    }),
};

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
  target: 'node26',
  keepNames: true,
  banner: { js: `'use strict';` },
  alias: { '@jest/globals': path.resolve('test/mutation/jest-globals.js') },
  plugins: [sources],
});
