// Compiles lib/, bundles it into dist/esm and dist/cjs, and derives dist/schema.json from the result.
// dist/modules keeps the unbundled files for our own scripts, and is not published.
// Does nothing if dist/ was built from the same inputs.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';

const TSC = path.resolve(import.meta.dirname, '../node_modules/typescript7/bin/tsc');
const FORMATS = {
  // The command always starts as an ES module, and may go on in either build.
  esm: { type: 'module', commands: ['cli/bin.js', 'cli/main.js'] },
  cjs: { type: 'commonjs', commands: ['cli/main.js'] },
};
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

async function compile(modules, types) {
  const folders = ['--outDir', modules, '--declarationDir', types];
  const args = [TSC, '--project', 'tsconfig.esm.json', ...folders];
  // Diagnostics go to stderr, because `npm pack` runs this script and its stdout gets parsed.
  const tsc = spawn(process.execPath, args, { stdio: ['ignore', process.stderr, process.stderr] });
  const [code] = await once(tsc, 'exit');
  return code === 0;
}

/** The file of each entry point in package.json, as a path inside either build. */
function entryPoints() {
  const { exports } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
  return Object.values(exports)
    .filter((target) => target.import)
    .map((target) => path.posix.relative('dist/esm', target.import.default));
}

async function writeFormat(format, { modules, types, outDir }) {
  const { type, commands } = FORMATS[format];
  const { bundle } = await import('./bundle.js');
  await bundle({ modules, entries: [...entryPoints(), ...commands], format, outDir });
  fs.cpSync(types, outDir, { recursive: true });
  // Node and TypeScript take a file's format from the nearest package.json.
  fs.writeFileSync(path.join(outDir, 'package.json'), `${JSON.stringify({ type })}\n`);
}

async function writeSchema(modules, outDir) {
  const built = (file) => import(pathToFileURL(path.resolve(modules, file)).href);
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
  const modules = path.join(next, 'modules');
  const types = path.join(staging, 'types');
  try {
    if (!(await compile(modules, types))) return false;
    for (const format of Object.keys(FORMATS)) {
      await writeFormat(format, { modules, types, outDir: path.join(next, format) });
    }
    await writeSchema(modules, next);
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
