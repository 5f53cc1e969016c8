import fs from 'node:fs';
import path from 'node:path';
import { readExamples } from '../../docs/examples.js';
import { readPage, SHIPPED } from '../../docs/links.js';
import {
  DECORATORS,
  entryPoints,
  folder,
  installAll,
  NAME,
  nest10WithPeers,
  nest12,
  nest12WithPeers,
  node,
  run,
  tarball,
  tool,
  tsc,
} from './projects.js';

const DECLARATIONS = ['--declaration', '--emitDeclarationOnly', '--outDir', 'declarations'];

let app: string;

const write = (file: string, text: string) => fs.writeFileSync(path.join(app, file), text);
const evaluate = async (format: 'module' | 'commonjs', code: string) =>
  JSON.parse(await node(app, `--input-type=${format}`, '--eval', code));

describe('the packed tarball, installed in a new project', () => {
  beforeAll(async () => {
    await installAll();
    app = await nest12();
  });

  it('holds the two builds, the JSON Schema and the manual, and nothing else', async () => {
    const listing = await run(folder, 'tar', '-tzf', await tarball());
    const packed = listing
      .trim()
      .replace(/^package\//gm, '')
      .split('\n');
    const others = packed.filter((file) => !/^dist\/(esm|cjs)\//.test(file));
    expect(others.sort()).toEqual([...SHIPPED, 'dist/schema.json', 'package.json'].sort());
  });

  it("runs the README's commands", async () => {
    const commands = readPage('README.md').match(/^npx nestjs-resilience-pipelines .*/gm) ?? [];

    expect(commands).not.toEqual([]);
    for (const command of commands) expect(await run(app, 'sh', '-c', command)).toContain('%');
  });

  it('passes publint', async () => {
    await expect(run(folder, tool('.bin/publint'), '--strict', await tarball())).resolves.toMatch(
      /All good|Suggestions/,
    );
  });

  it('has the right types under every module resolution, says attw', async () => {
    const entries = ['--entrypoints', ...entryPoints.map((entry) => entry.replace(NAME, '.'))];

    const report = await run(folder, tool('.bin/attw'), await tarball(), ...entries);

    expect(report).toContain('No problems found');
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
    await tsc(app, '--module', 'nodenext', '--skipLibCheck', ...DECORATORS, 'example.ts');

    const output = await node(app, 'example.js');

    const printed = output.split('\n').filter((line) => line && !line.includes('[Nest]'));
    expect(promised).not.toEqual([]);
    expect(printed).toEqual(promised);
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

  it('starts from a few files, without zod or the parsers of configuration files', async () => {
    const loaded: string[] = await evaluate(
      'commonjs',
      `require('${NAME}'); console.log(JSON.stringify(Object.keys(require.cache)))`,
    );
    const from = (name: string) =>
      loaded.filter((file) => file.includes(path.join('node_modules', name, path.sep)));

    expect(from(NAME).length).toBeGreaterThan(0);
    expect(from(NAME).length).toBeLessThan(30);
    expect(['zod', 'yaml', 'jsonc-parser'].flatMap(from)).toEqual([]);
  });

  it.each(['esm', 'cjs'])("carries zod's licence with the part of zod in dist/%s", (format) => {
    const read = (...file: string[]) =>
      fs.readFileSync(path.join(app, 'node_modules', ...file), 'utf8');

    expect(read(NAME, 'dist', format, 'chunks/zod.js')).toContain(read('zod', 'LICENSE'));
  });
});

describe.each([
  { major: 10, install: nest10WithPeers, node10: [] },
  { major: 12, install: nest12WithPeers, node10: ['--ignoreDeprecations', '6.0'] },
])('every entry point, beside Nest $major and the optional peers', ({ install, node10 }) => {
  beforeAll(async () => {
    app = await install();
  });

  it('gives import and require the same names', async () => {
    const names = (load: string) =>
      evaluate(
        load === 'require' ? 'commonjs' : 'module',
        `console.log(JSON.stringify({
           ${entryPoints.map((entry) => `'${entry}': Object.keys(${load}('${entry}')).sort()`).join()}
         }))`,
      );

    const [imported, required] = await Promise.all([names('await import'), names('require')]);

    for (const entry of entryPoints) expect(imported[entry]).not.toHaveLength(0);
    expect(required).toEqual(imported);
  });

  describe.each([
    ['module', 'await import'],
    ['commonjs', 'require'],
  ] as const)('as %s', (format, load) => {
    const entries = `[${entryPoints.map((entry) => `${load}('${entry}')`).join()}]`;

    it('shares one copy of what the main entry point and ./core both export', async () => {
      const copied = await evaluate(
        format,
        `const [main, core] = [${load}('${NAME}'), ${load}('${NAME}/core')];
         console.log(JSON.stringify(Object.keys(core).filter((name) => core[name] !== main[name])))`,
      );

      expect(copied).toEqual([]);
    });

    // Bundling renames one of two declarations that have the same name.
    it('keeps the name of each exported class and function', async () => {
      const names: [string, string][] = await evaluate(
        format,
        `console.log(JSON.stringify(${entries}
           .flatMap(Object.entries)
           .filter(([, value]) => typeof value === 'function')
           .map(([exported, { name }]) => [exported, name])))`,
      );

      expect(names).toContainEqual(['ResilienceModule', 'ResilienceModule']);
      expect(names.filter(([exported, name]) => name !== exported)).toEqual([]);
    });
  });

  // Without skipLibCheck, which would hide a declaration that mentions a stripped internal.
  it.each([
    ['nodenext', ['--module', 'nodenext', 'types.mts', 'types.cts']],
    ['node10', ['--module', 'commonjs', '--esModuleInterop', ...node10, 'types.cts']],
  ])('has types under moduleResolution %s', async (resolution, args) => {
    const program = `
      ${entryPoints.map((entry, index) => `export * as entry${index} from '${entry}';`).join('\n')}
      import { createPipeline, Retry, weighted } from '${NAME}';
      import { resilientFetch } from '${NAME}/http';
      import { RecordedEvents } from '${NAME}/testing';
      // Nest's starter emits declarations, so every type that users infer needs a name they can reach.
      export const decorator = Retry();
      export const generator = weighted([{ value: 1 }]);
      export const strategies = createPipeline({}).describe().strategies;
      export const events = new RecordedEvents().named('OnRetry');
      export const fetcher = resilientFetch({});
      export const right: Promise<number> = createPipeline({ retry: true }).execute(() => 1);
      // @ts-expect-error The result has the type of the call's, not any.
      export const wrong: Promise<string> = createPipeline({ retry: true }).execute(() => 1);`;
    write('types.mts', program);
    write('types.cts', program);

    await expect(
      tsc(app, ...DECLARATIONS, '--moduleResolution', resolution, ...args),
    ).resolves.toBe('');
  });
});
