// Compiles TypeScript for Jest, and gives it a stand-in for each precompiled file. A stand-in has
// the file's exports and none of its imports, so Jest follows the import no further.
import fs from 'node:fs';
import path from 'node:path';
import { init, parse } from 'cjs-module-lexer';
import { compile, hash } from './compile.js';
import { asCommonJs, isEsModule, isOurs, isPrecompiled, resolve } from './precompiled.js';

await init();
const quote = JSON.stringify;
const LOADER = quote(path.join(import.meta.dirname, 'load.cjs'));

const packageExports = new Map();

/** The `names` that a file exports, and the files in `export * from` that Jest is to follow. */
function exportsOf(file, cacheDirectory) {
  if (packageExports.has(file)) return packageExports.get(file);
  const { exports, reexports } = parse(asCommonJs(file, cacheDirectory).code);
  const names = exports.filter((name) => name !== '__esModule');
  // Watch mode renews a stand-in only when its own file changes.
  if (isOurs(file)) return { names, reexports };
  for (const name of reexports) names.push(...exportsOf(resolve(name, file), cacheDirectory).names);
  packageExports.set(file, { names: [...new Set(names)], reexports: [] });
  return packageExports.get(file);
}

function standIn(file, cacheDirectory) {
  if (!isEsModule(file)) return `module.exports = require(${LOADER})(${quote(file)});`;
  const { names, reexports } = exportsOf(file, cacheDirectory);
  return [
    `import __load from ${LOADER};`,
    `export const { ${names.join(', ')} } = __load(${quote(file)});`,
    ...reexports.map((name) => `export * from ${quote(name)};`),
  ].join('\n');
}

function codeOf(source, file, { config: { cacheDirectory }, transformerConfig: { precompile } }) {
  if (precompile && isPrecompiled(file)) return standIn(file, cacheDirectory);
  if (!isOurs(file)) return source;
  return fs.readFileSync(compile(source, file, 'esnext', cacheDirectory), 'utf8');
}

export default {
  getCacheKey: (source, file, options) =>
    hash(file, options.instrument, codeOf(source, file, options)),
  process: (source, file, options) => ({ code: codeOf(source, file, options) }),
};
