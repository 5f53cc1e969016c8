import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  compile,
  freshCheckout,
  manifest,
  NAME,
  nest10,
  nest11,
  nest12,
  node,
  NODENEXT,
  PASSED,
  project,
  readJson,
  run,
  SOURCES,
  tool,
} from './projects.js';

// Nest 10's starter project resolves modules the old way, which knows nothing of `exports`.
const NODE10 = ['--module', 'commonjs', '--moduleResolution', 'node10', '--esModuleInterop'];

describe.each([
  { major: 10, format: 'CommonJS', install: nest10, modules: NODE10 },
  { major: 11, format: 'CommonJS', install: nest11, modules: NODENEXT },
  { major: 12, format: 'ESM', install: nest12, modules: NODENEXT },
])('an application on Nest $major as $format', ({ major, format, install, modules }) => {
  let home: string;

  beforeAll(async () => {
    home = await install();
    await compile(home, modules);
  });

  it('has that Nest, that format and no optional peer', async () => {
    const peers = JSON.stringify(Object.keys(manifest.peerDependenciesMeta));
    // Asks the resolver, which also looks in the folders above the project.
    const found = await node(
      home,
      '--input-type=commonjs',
      '--print',
      `${peers}.filter((peer) =>
         require.resolve.paths(peer).some((modules) => fs.existsSync(path.join(modules, peer))),
       ).join()`,
    );

    expect(found.trim()).toBe('');
    expect(parseInt(readJson(home, 'node_modules/@nestjs/core/package.json').version)).toBe(major);
    expect(fs.readFileSync(path.join(home, 'out/main.js'), 'utf8')).toMatch(
      format === 'ESM' ? /^import /m : /require\(/,
    );
  });

  it('runs under plain Node, and exits by itself', async () => {
    expect(await node(home, 'out/main.js')).toMatch(PASSED);
  });

  it('drains before any destroy hook, whose calls keep their retries', async () => {
    expect(await node(home, 'out/drain.js')).toBe('drained true 6\n');
  });

  it("sheds by a route's priority, with CORS headers", async () => {
    expect(await node(home, 'out/shedding.js')).toBe('low http://shop.test true\n');
  });

  it("gives a request's deadline to its pipelines", async () => {
    expect(await node(home, 'out/propagation.js')).toBe('504 500 false\n');
  });

  it('maps the errors of handlers, guards and middleware, and misses no private part', async () => {
    expect((await node(home, 'out/mapping.js')).trim().split('\n')).toEqual([
      'plain/refused: 503 global',
      'guarded/refused: 503 global',
      'filtered/refused: 503 own',
      'named/refused: 503 global',
      'guarded/guard: 503 global',
      'filtered/guard: 503 own',
      'named/guard: 418 BrokenCircuitError',
      'middleware: 503 global',
      'as Nest: true',
    ]);
  });

  it('is read by the command, decorators included', async () => {
    const printed = await run(
      home,
      path.join(home, 'node_modules/.bin', NAME),
      'check',
      '--module',
      'out/app.js',
    );
    expect(printed).toMatch(/^Payments\.\w+ +/m);
  });

  it('runs under Jest', async () => {
    const config = { rootDir: home, roots: ['out'], testRegex: 'under-jest\\.js$', transform: {} };
    const flags = format === 'ESM' ? ['--experimental-vm-modules'] : [];
    const jest = [tool('jest/bin/jest.js'), '--json', '--config', JSON.stringify(config)];

    const results = JSON.parse(await node(home, ...flags, ...jest));

    expect(results).toMatchObject({ success: true, numPassedTests: 3 });
  });

  if (major === 11) {
    it('runs when compiled by SWC', async () => {
      const options = {
        module: { type: 'commonjs' },
        jsc: {
          target: 'es2021',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true },
          keepClassNames: true,
        },
      };
      await node(
        home,
        '--eval',
        `fs.mkdirSync('swc', { recursive: true });
         for (const file of ${JSON.stringify(SOURCES)}) {
           const { code } = require('@swc/core').transformFileSync(file, ${JSON.stringify(options)});
           fs.writeFileSync('swc/' + file.replace(/ts$/, 'js'), code);
         }`,
      );

      expect(await node(home, 'swc/main.js')).toMatch(PASSED);
    });
  }
});

describe('an application that installs from a git URL', () => {
  const BUILD_TOOLS = ['@types/node', 'rollup', 'typescript', 'typescript7'];

  /** A repository of the files as they are now, committed or not. `dist/` is ignored. */
  async function repository(): Promise<string> {
    const checkout = freshCheckout('repository');
    const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid'];
    fs.unlinkSync(path.join(checkout, 'node_modules'));
    // npm installs all development dependencies to build it, which `npm ci` has checked already.
    const devDependencies = Object.fromEntries(
      Object.entries(manifest.devDependencies).filter(
        ([name]) => name in manifest.peerDependencies || BUILD_TOOLS.includes(name),
      ),
    );
    const pruned = JSON.stringify({ ...manifest, devDependencies });
    fs.writeFileSync(path.join(checkout, 'package.json'), pruned);
    await run(checkout, 'git', 'init');
    await run(checkout, 'git', 'add', '.');
    await run(checkout, 'git', ...author, 'commit', '--no-gpg-sign', '--message', 'Test');
    expect(await run(checkout, 'git', 'ls-files', 'dist')).toBe('');
    return `git+${pathToFileURL(checkout)}`;
  }

  it('gets a package that was built on the way, and runs', async () => {
    const home = await project('from-git', 12, [], repository)();
    await compile(home, NODENEXT);

    expect(await node(home, 'out/main.js')).toMatch(PASSED);
  });
});
