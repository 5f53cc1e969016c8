import fs from 'node:fs';
import path from 'node:path';
import {
  APP,
  compile,
  folder,
  nest11,
  node,
  NODENEXT,
  PASSED,
  pnpmWithPeer,
  readJson,
  tools,
} from './projects.js';

const here = (name: string) => path.join(import.meta.dirname, name);

describe('a CommonJS application', () => {
  let bare: string;
  let withPeer: string;

  beforeAll(async () => {
    [bare, withPeer] = await Promise.all([nest11(), pnpmWithPeer()]);
    await Promise.all([compile(bare, NODENEXT), compile(withPeer, NODENEXT, here('with-peer'))]);
  });

  describe.each([
    { bundler: 'esbuild', whole: true },
    { bundler: 'webpack', whole: true },
    { bundler: 'webpack with externals', whole: false },
  ])('bundled by $bundler', ({ bundler, whole }) => {
    /** A whole bundle runs where no `node_modules` can make up for what it lacks. */
    async function runBundled(home: string, entry: string): Promise<string> {
      const target = path.join(whole ? folder : home, 'bundles', bundler);
      const bundle = path.join(target, `${entry}.cjs`);
      await node(home, here('bundle.js'), await tools(), bundler, `out/${entry}.js`, bundle);
      fs.copyFileSync(path.join(APP, 'resilience.yaml'), path.join(target, 'resilience.yaml'));
      return node(target, bundle);
    }

    it('runs with no optional peer', async () => {
      expect(await runBundled(bare, 'main')).toMatch(PASSED);
    });

    it('maps errors for the one peer that it has', async () => {
      expect(await runBundled(withPeer, 'rpc')).toContain('The error was mapped');
    });
  });

  describe('installed by pnpm', () => {
    it('runs', async () => {
      expect(await node(withPeer, 'out/main.js')).toMatch(PASSED);
    });

    it('maps errors for the one peer that it has', async () => {
      expect(await node(withPeer, 'out/rpc.js')).toContain('The error was mapped');
    });

    it('runs under Vitest, whose set-up file loads the ESM build', async () => {
      fs.cpSync(here('vitest'), withPeer, { recursive: true });
      const report = [
        '--reporter',
        'default',
        '--reporter',
        'json',
        '--outputFile',
        'results.json',
      ];

      await node(withPeer, 'node_modules/vitest/vitest.mjs', 'run', ...report);

      expect(readJson(withPeer, 'results.json')).toMatchObject({
        success: true,
        numPassedTests: 5,
      });
    });
  });
});
