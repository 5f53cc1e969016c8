import fs from 'node:fs';
import path from 'node:path';
import { jest } from '@jest/globals';
import { readExamples, ROOT } from '../docs/examples.js';
import { copyCheckout, run, temporaryFolder } from './workspace.js';

jest.setTimeout(300_000);

const readJson = (...file: string[]) => JSON.parse(fs.readFileSync(path.join(...file), 'utf8'));
const manifest = readJson(ROOT, 'package.json');
const NAME: string = manifest.name;
const entryPoints = Object.keys(manifest.exports)
  .filter((subpath) => !subpath.endsWith('.json'))
  .map((subpath) => path.posix.join(NAME, subpath));

/** What the user's project holds besides the tarball, at the versions that this checkout has. */
const companions = [
  ...Object.keys(manifest.peerDependencies).filter(
    (name) => !manifest.peerDependenciesMeta?.[name]?.optional,
  ),
  // Those that an entry point cannot load without.
  '@opentelemetry/api',
  '@nestjs/terminus',
  'ioredis',
  '@types/node',
].map((name) => `${name}@${readJson(ROOT, 'node_modules', name, 'package.json').version}`);

let folder: string;
let app: string;
let packed: string[];

const write = (file: string, text: string) => fs.writeFileSync(path.join(app, file), text);
const evaluate = async (format: 'module' | 'commonjs', code: string) =>
  JSON.parse(await run(app, process.execPath, `--input-type=${format}`, '--eval', code));
const tsc = (...args: string[]) =>
  run(
    app,
    process.execPath,
    path.join(ROOT, 'node_modules/typescript/bin/tsc'),
    ...['--strict', '--target', 'es2022', '--types', 'node'],
    ...args,
  );

beforeAll(async () => {
  folder = temporaryFolder();
  app = path.join(folder, 'app');
  fs.mkdirSync(app);

  const checkout = copyCheckout(path.join(folder, 'checkout'));
  const [tarball] = JSON.parse(await run(checkout, 'npm', 'pack', '--json'));
  packed = tarball.files.map((file) => file.path);

  write('package.json', JSON.stringify({ private: true, type: 'module' }));
  const quietly = ['--prefer-offline', '--ignore-scripts', '--no-audit', '--no-fund'];
  await run(
    app,
    'npm',
    'install',
    ...quietly,
    path.join(checkout, tarball.filename),
    ...companions,
  );
});

afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));

describe('the packed tarball, installed in a new project', () => {
  it('holds the two builds, the JSON Schema, the monitoring files, the licence and the README, and nothing else', () => {
    const others = packed.filter((file) => !/^dist\/(esm|cjs)\//.test(file));
    expect(others.sort()).toEqual([
      'LICENSE',
      'README.md',
      'dist/schema.json',
      'docs/monitoring/alerts.yaml',
      'docs/monitoring/grafana-dashboard.json',
      'package.json',
    ]);
  });

  it('exports the JSON Schema of the configuration file', async () => {
    const schema = await evaluate(
      'commonjs',
      `console.log(JSON.stringify(require('${NAME}/schema.json').definitions.pipeline))`,
    );

    expect(schema.properties.retry.description).toBe('Tries again after a failure.');
  });

  it("runs the README's first example, which prints what it promises and exits", async () => {
    const [{ code }] = readExamples('README.md');
    const promised = [...code.matchAll(/console\.log\(.*\); \/\/ (.+)/g)].map(([, text]) => text);
    write('example.ts', code);
    const decorators = ['--experimentalDecorators', '--emitDecoratorMetadata'];
    await tsc('--module', 'nodenext', '--skipLibCheck', ...decorators, 'example.ts');

    const output = await run(app, process.execPath, 'example.js');

    const printed = output.split('\n').filter((line) => line && !line.includes('[Nest]'));
    expect(promised).not.toEqual([]);
    expect(printed).toEqual(promised);
  });

  it.each(entryPoints)('gives import and require the same names from %s', async (entry) => {
    const names = (module: string) => `console.log(JSON.stringify(Object.keys(${module}).sort()))`;

    const imported = await evaluate('module', names(`await import('${entry}')`));
    const required = await evaluate('commonjs', names(`require('${entry}')`));

    expect(imported).not.toEqual([]);
    expect(required).toEqual(imported);
  });

  it("recognises one build's errors with the other build's classes", async () => {
    const recognised = await evaluate(
      'module',
      `import { createRequire } from 'node:module';
       import * as esm from '${NAME}';
       const cjs = createRequire(process.cwd() + '/')('${NAME}');
       const hang = () => new Promise(() => {});
       const { error } = await cjs.createPipeline({ timeout: 1 }).executeOutcome(hang);
       console.log(JSON.stringify({
         twoCopies: esm.TimeoutRejectedError !== cjs.TimeoutRejectedError,
         timeout: error instanceof esm.TimeoutRejectedError,
         brokenCircuit: error instanceof esm.BrokenCircuitError,
       }));`,
    );

    expect(recognised).toEqual({ twoCopies: true, timeout: true, brokenCircuit: false });
  });

  it('loads neither Nest nor reflect-metadata through ./core', async () => {
    const loaded: string[] = await evaluate(
      'commonjs',
      `require('${NAME}/core'); console.log(JSON.stringify(Object.keys(require.cache)))`,
    );

    expect(loaded).toContainEqual(expect.stringContaining(NAME));
    expect(loaded.filter((file) => /@nestjs|reflect-metadata/.test(file))).toEqual([]);
  });

  it.each([
    // Declarations are checked too, which finds any that mention a stripped internal.
    ['nodenext', ['--module', 'nodenext', 'types.mts', 'types.cts']],
    [
      'node10',
      [
        '--module',
        'commonjs',
        '--moduleResolution',
        'node10',
        '--ignoreDeprecations',
        '6.0',
      ].concat(['--skipLibCheck', 'types.cts']),
    ],
  ])('has types for every entry point under moduleResolution %s', async (_name, args) => {
    const program = `
      ${entryPoints.map((entry, index) => `export * as entry${index} from '${entry}';`).join('\n')}
      import { createPipeline } from '${NAME}';
      export const right: Promise<number> = createPipeline({ retry: true }).execute(() => 1);
      // @ts-expect-error The result has the type of the call's, not any.
      export const wrong: Promise<string> = createPipeline({ retry: true }).execute(() => 1);`;
    write('types.mts', program);
    write('types.cts', program);

    await expect(tsc('--noEmit', ...args)).resolves.toBe('');
  });
});
