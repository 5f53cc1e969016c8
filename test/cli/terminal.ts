import fs from 'node:fs';
import path from 'node:path';
import { main } from '../../lib/cli/main.js';
import { temporaryFolder } from '../support/folder.js';

/** Gives a way to write files and to run the command in this process. Output names files without their folder. */
export function useCommand() {
  const folder = temporaryFolder();
  afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));

  const write = (name: string, text: string): string => {
    fs.writeFileSync(path.join(folder, name), text);
    return path.join(folder, name);
  };
  const run = async (
    args: string[],
    { env = {}, isInteractive = false, importModule = (file) => import(file) } = {},
  ) => {
    const printed = { out: '', err: '' };
    const local = (text: string) => text.replaceAll(folder + path.sep, '');
    const code = await main(args, {
      out: (text) => void (printed.out += local(text)),
      err: (text) => void (printed.err += local(text)),
      isInteractive,
      env,
      importModule,
      version: () => '',
    });
    return { code, ...printed };
  };
  return { folder, write, run };
}

/** The cells of the first row of a table that starts with `name`. */
export const rowOf = (text: string, name: string) =>
  text
    .split('\n')
    .map((line) => line.trim().split(/ {3,}/))
    .find(([first]) => first === name)
    ?.slice(1);
