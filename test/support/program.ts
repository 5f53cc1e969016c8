import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { decorators } from './decorators.js';

/**
 * Gives a way to run a program in a Node process of its own, with the core entry point in scope:
 * for what Jest's sandbox hides, such as exiting, unhandled rejections and Node's own timers.
 */
export function usePrograms({ withNest = false } = {}) {
  let folder;

  beforeAll(async () => {
    fs.mkdirSync('.cache', { recursive: true });
    folder = fs.mkdtempSync(path.resolve('.cache', 'core-'));
    fs.writeFileSync(path.join(folder, 'package.json'), '{ "type": "module" }');
    await build({
      entryPoints: ['lib/**/*.ts'],
      outdir: folder,
      outbase: 'lib',
      target: 'es2022',
      plugins: withNest ? [decorators] : [],
    });
  }, 120_000);

  afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));

  /** Resolves to the lines that it logs. Rejects if it fails, or does not exit by itself. */
  return async (body) => {
    const source = `
      import { AsyncLocalStorage } from 'node:async_hooks';
      import { setTimeout as sleep } from 'node:timers/promises';
      import { createPipeline } from './core.js';
      const hang = () => new Promise(() => {});
      const log = (...parts) => process.stdout.write(parts.join(' ') + '\\n');
      ${body}`;
    const args = ['--expose-gc', '--input-type=module', '--eval', source];
    const options = { cwd: folder, timeout: 25_000 };
    const { stdout } = await promisify(execFile)(process.execPath, args, options);
    return stdout.trim().split('\n');
  };
}
