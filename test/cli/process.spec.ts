import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { rowOf, useCommand } from './terminal.js';

const { folder, write } = useCommand();
const bin = path.join(folder, 'package/dist/esm/cli/bin.js');

function run(args: string) {
  const options = { cwd: folder, encoding: 'utf8', timeout: 25_000, env: {} } as const;
  return spawnSync(process.execPath, [bin, ...args.split(' ')], options);
}

// The package with its own dependencies and rxjs, which the engine imports, in a project without Nest.
beforeAll(async () => {
  const outdir = path.join(folder, 'package/dist/esm');
  await build({ entryPoints: ['lib/**/*.ts'], outdir, outbase: 'lib', target: 'es2022' });
  fs.copyFileSync('package.json', path.join(folder, 'package/package.json'));
  fs.mkdirSync(path.join(folder, 'node_modules'));
  const { dependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
  for (const name of [...Object.keys(dependencies), 'rxjs']) {
    fs.symlinkSync(
      path.resolve('node_modules', name),
      path.join(folder, 'node_modules', name),
      'junction',
    );
  }
  write('r.yaml', 'pipelines:\n  a: { retry: { maxRetryAttempts: 1 } }');
}, 120_000);

const PIPELINES = '{ a: { timeout: 100, retry: { delay: 50, respectRetryAfter: false } } }';

describe('the command as a process', () => {
  it('prints its version and its help', () => {
    expect(run('--version').stdout).toMatch(/^\d+\.\d+\.\d+\S*\n$/);
    expect(run('simulate --help')).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('--seed'),
    });
  });

  it.each([
    ['named.mjs', `export const pipelines = ${PIPELINES};`],
    ['default.mjs', `export default ${PIPELINES};`],
    ['options.mjs', `export const options = { pipelines: ${PIPELINES} };`],
    ['factory.mjs', `export default async () => ({ pipelines: ${PIPELINES} });`],
    ['plain.cjs', `module.exports = { pipelines: () => (${PIPELINES}) };`],
    ['compiled.cjs', `exports.__esModule = true; exports.default = ${PIPELINES};`],
  ])('lays the file over the definitions in %s', (name, source) => {
    write(name, source);

    expect(rowOf(run(`check r.yaml --module ${name}`).stdout, 'a')).toEqual(['250 ms', '2']);
  });

  it("follows the module's options, and counts as an error what its code does not supply", () => {
    write('partial.yaml', 'pipelines:\n  a: { rateLimiter: { permitLimit: 5 } }');
    write('root.mjs', "export default { configFile: 'partial.yaml' };");

    const { status, stdout } = run('check --module root.mjs');

    expect(status).toBe(1);
    expect(stdout).toMatch(/^error: partial.yaml:2: pipelines.a.rateLimiter.window: is required/);
  });

  it('prints the same, whole JSON each time and exits, though the module logs and holds a timer', () => {
    write(
      'noisy.mjs',
      `console.log('hello'); setInterval(() => {}, 1000); export default ${PIPELINES};`,
    );

    const [first, second] = [1, 2].map(() => run('simulate --module noisy.mjs --rate 2 --json'));

    expect(first).toMatchObject({ status: 0, stderr: expect.stringContaining('hello') });
    expect(first.stdout.length).toBeGreaterThan(2 * 65_536);
    expect(JSON.parse(first.stdout).runs).toHaveLength(14);
    expect(second.stdout).toBe(first.stdout);
  });

  it.each([
    [
      'decorated.ts',
      '@Module({}) export class App { constructor(private a: A) {} }',
      'give the compiled file',
    ],
    ['other.mjs', 'export const port = 1;', 'has no definitions'],
    ['needy.mjs', 'export default (config) => config.get();', 'called without arguments'],
    ['broken.cjs', "throw new Error('no database');", 'cannot be loaded: no database'],
  ])('refuses %s in one line', (name, source, message) => {
    write(name, source);

    const { status, stderr } = run(`check r.yaml --module ${name}`);

    expect(status).toBe(1);
    expect(stderr).toMatch(new RegExp(`^error: ${name}: .*${message}.*$`, 'm'));
    expect(stderr).not.toMatch(/^\s+at /m);
  });
});
