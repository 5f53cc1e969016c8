// Compiles lib/ to dist/esm and dist/cjs, and derives dist/schema.json from the result.
// Does nothing if dist/ was built from the same inputs.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';

const TSC = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const FORMATS = { esm: 'module', cjs: 'commonjs' };
const STAMP = '.inputs';

function hashInputs() {
  const sources = fs.readdirSync('lib', { recursive: true }).map((file) => path.join('lib', file));
  const settings = fs.readdirSync('.').filter((file) => /^(tsconfig|package).*\.json$/.test(file));
  const scripts = fs.readdirSync('scripts').map((file) => path.join('scripts', file));
  const hash = createHash('sha256');
  for (const file of [...sources, ...settings, ...scripts].sort()) {
    if (fs.statSync(file).isFile()) hash.update(`${file}\0`).update(fs.readFileSync(file));
  }
  return hash.digest('hex');
}

async function compile(format, outDir) {
  const args = [TSC, '--project', `tsconfig.${format}.json`, '--outDir', outDir];
  // Diagnostics go to stderr, because `npm pack` runs this script and its stdout gets parsed.
  const tsc = spawn(process.execPath, args, { stdio: ['ignore', process.stderr, process.stderr] });
  const [code] = await once(tsc, 'exit');
  if (code !== 0) return false;
  if (format === 'cjs') unwrapRequires(outDir);
  // Node and TypeScript take a file's format from the nearest package.json.
  const manifest = JSON.stringify({ type: FORMATS[format] });
  fs.writeFileSync(path.join(outDir, 'package.json'), `${manifest}\n`);
  return true;
}

/**
 * TypeScript compiles `await import(name)` to a `require` inside a callback. Bundlers pass over a
 * missing package only if its `require` stands directly in a `try`, so take it out of the callback.
 */
function unwrapRequires(outDir) {
  const wrapped =
    /await Promise\.resolve\(\)\.then\(\(\) => (__importStar\(require\([^()]+\)\))\)/g;
  for (const name of fs.readdirSync(outDir, { recursive: true })) {
    if (!name.endsWith('.js')) continue;
    const file = path.join(outDir, name);
    fs.writeFileSync(file, fs.readFileSync(file, 'utf8').replace(wrapped, 'await $1'));
  }
}

async function writeSchema(outDir) {
  const built = (file) => import(pathToFileURL(path.resolve(outDir, 'esm', file)).href);
  // Loaded here, so that a build with nothing to do does not wait for TypeScript to load.
  const { jsonSchema } = await import('./json-schema.js');
  const { definitionSchema } = await built('pipeline/define/definition.js');
  const { sectionOf } = await built('core/schema/section.js');
  const { quantities } = await built('core/schema/fields.js');
  const schema = jsonSchema({ definitionSchema, sectionOf, quantities });
  fs.writeFileSync(path.join(outDir, 'schema.json'), `${JSON.stringify(schema, undefined, 2)}\n`);
}

/** Builds aside and then swaps, so a running or failed build leaves the last good dist/ in place. */
async function build(inputs) {
  fs.mkdirSync('.cache', { recursive: true });
  const staging = fs.mkdtempSync(path.join('.cache', 'build-'));
  const next = path.join(staging, 'next');
  try {
    const compiled = await Promise.all(
      Object.keys(FORMATS).map((format) => compile(format, path.join(next, format))),
    );
    if (compiled.includes(false)) return false;
    await writeSchema(next);
    // npm does this on install, but not for a linked checkout that is built again.
    fs.chmodSync(path.join(next, 'esm/cli/bin.js'), 0o755);
    fs.writeFileSync(path.join(next, STAMP), inputs);
    if (fs.existsSync('dist')) fs.renameSync('dist', path.join(staging, 'previous'));
    fs.renameSync(next, 'dist');
    return true;
  } finally {
    fs.rmSync(staging, { recursive: true, force: true });
  }
}

process.chdir(path.resolve(import.meta.dirname, '..'));
const inputs = hashInputs();
const stamp = path.join('dist', STAMP);
const upToDate = fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === inputs;
if (!upToDate && !(await build(inputs))) process.exitCode = 1;
