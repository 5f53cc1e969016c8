import fs from 'node:fs';
import path from 'node:path';

const onPath = (name: string) =>
  (process.env.PATH ?? '')
    .split(path.delimiter)
    .map((folder) => path.join(folder, name))
    .find((file) => fs.existsSync(file));

/**
 * For tests that need programs which npm cannot supply. Where one is missing, `describe` skips them
 * with a message, or fails under CI=true.
 */
export function needing(...names: string[]) {
  const paths = Object.fromEntries(names.map((name) => [name, onPath(name)]));
  const missing = names.filter((name) => !paths[name]).join(' and ');
  const without = (title: string, body: () => void) => {
    const message = `"${title}" needs ${missing} on the PATH`;
    if (process.env.CI === 'true') {
      return it(title, () => Promise.reject(new Error(message)));
    }
    process.stderr.write(`Skipped: ${message}\n`);
    describe.skip(title, body);
  };
  return { paths, describe: missing ? without : describe };
}
