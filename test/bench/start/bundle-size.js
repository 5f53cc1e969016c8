import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { build } from 'esbuild';
import { printTable, verdict } from '../support/report.js';
import { figure } from '../support/statistics.js';

const manifest = createRequire(import.meta.url)('../../../package.json');

const ESM = `export { ResilienceModule, Retry } from '${manifest.name}';`;
const COMMONJS = `const { ResilienceModule, Retry } = require('${manifest.name}');
  module.exports = { ResilienceModule, Retry };`;

/** Loaded only to read a configuration file. A bundler that makes one file takes them in anyway. */
const PARSERS = ['yaml', 'jsonc-parser'];

/** Nest and the other peers are left out, since the application has them with or without us. */
async function kilobytes(contents, leftOut = []) {
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: import.meta.dirname },
    external: [...Object.keys(manifest.peerDependencies), ...leftOut],
    bundle: true,
    minify: true,
    platform: 'node',
    format: 'esm',
    write: false,
    // The checkout's own tsconfig.json would lead the package's name to lib/ instead of dist/.
    tsconfigRaw: {},
  });
  const [{ text, contents: bytes }] = outputFiles;
  assert.match(text, /OnRetry/);
  return bytes.length / 1000;
}

export async function bundleSize() {
  const row = async (name, program, leftOut, target) => {
    const size = await kilobytes(program, leftOut);
    return [name, figure(size), ...verdict([size], target)];
  };
  printTable(
    '`ResilienceModule` and `Retry`, minified by esbuild, without the peers',
    ['Bundle', 'kB', 'Target', 'Result'],
    [
      await row('ESM', ESM, PARSERS, { atMost: 400 }),
      await row('ESM, with the YAML and JSON parsers', ESM),
      await row('CommonJS', COMMONJS, PARSERS),
      await row('CommonJS, with the YAML and JSON parsers', COMMONJS),
    ],
  );
}
