import { createRequire } from 'node:module';
import { build } from 'esbuild';

const require = createRequire(import.meta.url);

/**
 * Loads CommonJS packages that require Nest, which is ESM. Node can do that and Jest cannot before
 * Node 24.9, so they are bundled and handed the test's own copy of Nest.
 */
export async function loadCommonJs(...packages: string[]) {
  const contents = `module.exports = { ${packages.map((name) => `...require('${name}')`)} };`;
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: import.meta.dirname },
    external: ['@nestjs/common', '@nestjs/core', 'rxjs'],
    bundle: true,
    metafile: true,
    platform: 'node',
    write: false,
  });
  const shared = {};
  for (const { path } of Object.values(metafile.outputs)[0].imports) {
    if (/^(@nestjs|rxjs)/.test(path)) shared[path] ??= await import(path);
  }
  const module = { exports: undefined };
  const run = new Function('module', 'require', outputFiles[0].text);
  run(module, (name) => shared[name] ?? require(name));
  return module.exports;
}
