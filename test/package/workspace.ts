import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from '../docs/examples.js';

export { temporaryFolder } from '../support/folder.js';

const NOT_COPIED = new Set(['.git', '.cache', '.stryker-tmp', 'coverage', 'node_modules', 'test']);

/** The environment of a user's shell: without what `npm test` adds about this checkout. */
export const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle)_|npm_config_local_prefix$|NODE_ENV$)/.test(name),
  ),
);

/** Copies the checkout, so that building it cannot replace dist/ under tests that run alongside. */
export function copyCheckout(to: string): string {
  for (const entry of fs.readdirSync(ROOT).filter((name) => !NOT_COPIED.has(name))) {
    fs.cpSync(path.join(ROOT, entry), path.join(to, entry), { recursive: true });
  }
  fs.symlinkSync(path.join(ROOT, 'node_modules'), path.join(to, 'node_modules'), 'junction');
  return to;
}

/** Runs a program to its end and returns what it printed; a failure carries all of its output. */
export const runFor =
  (timeout: number) =>
  (cwd: string, program: string, ...args: string[]): Promise<string> =>
    new Promise((resolve, reject) => {
      execFile(program, args, { cwd, env, timeout }, (error, stdout) => {
        if (error) reject(new Error(`${error.message}\n${stdout}`));
        else resolve(stdout);
      });
    });

export const run = runFor(150_000);
