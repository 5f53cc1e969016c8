import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import type { main } from './main.js';

export const importModule = (file: string): Promise<unknown> =>
  import(pathToFileURL(resolve(file)).href);

/**
 * Gives `main` from the build, ESM or CommonJS, that the user's modules load. One build does not
 * recognise the other's pipelines, so `addPipeline(pipeline)` would be reported as a mistake.
 */
export async function mainFor(args: string[]): Promise<typeof main> {
  const options = { module: { type: 'string', multiple: true } } as const;
  const { module: files = [] } = parseArgs({ args, options, strict: false }).values;
  // Node runs a module only once. The command imports it again, and reports a failure then.
  for (const file of files) await importModule(String(file)).catch(() => undefined);

  const require = createRequire(import.meta.url);
  const commonJs = fileURLToPath(new URL('../../cjs/', import.meta.url));
  const build = Object.keys(require.cache).some((file) => file.startsWith(commonJs))
    ? (require(resolve(commonJs, 'cli/main.js')) as { main: typeof main })
    : await import('./main.js');
  return build.main;
}
