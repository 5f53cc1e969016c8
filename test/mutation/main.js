// npm run mutate [-- PATH...]   mutates the files whose paths start so; lib/strategies/ by default
//   --survivors   keeps the last snapshot of lib/ and its results, and gives today's tests those not yet noticed
//   --report      prints the saved results, and runs nothing
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { batches, SECOND_CHANCES } from './batches.js';
import { isUndetected, readResults, scores, survivors } from './results.js';

const root = path.resolve(import.meta.dirname, '../..');
const tools = path.join(root, '.cache/stryker');
// Outside `tools`, whose packages would hide the project's own.
const snapshot = path.join(root, '.cache/mutation');
const PACKAGES = [
  '@stryker-mutator/core@10.1.1',
  '@stryker-mutator/mocha-runner@10.1.1',
  // Stryker's runner cannot load Mocha 12.
  'mocha@11.8.2',
];

function install() {
  if (fs.existsSync(path.join(tools, 'node_modules/.package-lock.json'))) return;
  fs.mkdirSync(tools, { recursive: true });
  fs.writeFileSync(path.join(tools, 'package.json'), '{ "private": true }');
  const args = ['install', '--ignore-scripts', '--no-audit', '--no-fund', ...PACKAGES];
  execFileSync('npm', args, { cwd: tools, stdio: 'inherit' });
}

function copy(...names) {
  for (const name of names) {
    fs.rmSync(path.join(snapshot, name), { recursive: true, force: true });
    fs.cpSync(path.join(root, name), path.join(snapshot, name), { recursive: true });
  }
}

function filesOf(name) {
  const { minimatch } = createRequire(path.join(tools, 'package.json'))('minimatch');
  const batchOf = (file) =>
    Object.keys(batches).find((key) => batches[key].files.some((glob) => minimatch(file, glob)));
  return fs
    .readdirSync(path.join(snapshot, 'lib'), { recursive: true })
    .map((file) => `lib/${file}`)
    .filter((file) => batchOf(file) === name);
}

/** Results count columns from 1, and Stryker's ranges from 0. */
const rangeOf = ({ file, location: { start, end } }) =>
  `${file}:${start.line}:${start.column - 1}-${end.line}:${end.column - 1}`;

async function run(name, mutate) {
  const entry = path.join(tools, 'node_modules/@stryker-mutator/core/dist/src/index.js');
  const { Stryker } = await import(pathToFileURL(entry));
  process.chdir(snapshot);
  await new Stryker({
    mutate,
    testRunner: 'mocha',
    plugins: ['@stryker-mutator/mocha-runner', path.join(import.meta.dirname, 'reporter.js')],
    reporters: ['lines', 'progress-append-only'],
    buildCommand: `node test/mutation/bundle.js ${name}`,
    mochaOptions: { spec: ['specs.cjs'], 'no-config': true, 'no-package': true },
    testRunnerNodeArgs: ['--expose-gc', '--max-old-space-size=512'],
    coverageAnalysis: 'perTest',
    // Code that runs only as a module loads would need a new process for each mutant.
    ignoreStatic: true,
    concurrency: batches[name].concurrency,
    maxTestRunnerReuse: batches[name].reuse ?? 0,
    // After a timeout the runner loads the specs again, within the next mutant's time.
    timeoutMS: 8000,
    // A folder for each process lets batches run side by side.
    tempDirName: `.stryker-tmp/${process.pid}`,
    ignorePatterns: ['.stryker-tmp'],
    symlinkNodeModules: false,
    disableTypeChecks: false,
    tsconfigFile: 'none',
  }).runMutationTest();
}

const flag = { type: 'boolean' };
const { values, positionals } = parseArgs({
  options: { survivors: flag, report: flag },
  allowPositionals: true,
});
const starts = positionals.length > 0 ? positionals : ['lib/strategies/'];
if ((values.survivors || values.report) && !fs.existsSync(snapshot))
  throw new Error('No earlier run: use `npm run mutate`.');

const isChosen = (file) => starts.some((start) => file.startsWith(start));

/** Gives a batch's specs the mutants of these files that no test has failed on. */
async function retry(name, files) {
  // On a busy machine, a mutant can time out by itself.
  const left = readResults(snapshot).filter(
    (it) => (isUndetected(it) || it.status === 'Timeout') && files.includes(it.file),
  );
  if (left.length > 0) await run(name, [...new Set(left.map(rangeOf))]);
}

if (!values.report) {
  install();
  if (!values.survivors) {
    fs.rmSync(snapshot, { recursive: true, force: true });
    copy('lib', 'package.json', 'tsconfig.json');
  }
  copy('test');
  const filesByBatch = Object.keys(batches).map((name) => [name, filesOf(name).filter(isChosen)]);
  for (const [name, files] of filesByBatch) {
    if (values.survivors) await retry(name, files);
    else if (files.length > 0) await run(name, files);
  }
  const all = filesByBatch.flatMap(([, files]) => files);
  for (const name of SECOND_CHANCES) await retry(name, all);
}

const results = readResults(snapshot);
const list = path.join(root, 'reports/surviving-mutants.txt');
fs.mkdirSync(path.dirname(list), { recursive: true });
fs.writeFileSync(list, survivors(snapshot, results));
console.table(scores(results));
console.log(`The survivors are listed in ${path.relative(root, list)}.`);
