// Bundles a compiled application, from its folder: node bundle.js <tools> <bundler> <entry> <output>
import { createRequire } from 'node:module';
import path from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';

const [tools, bundler, entry, output] = process.argv.slice(2);
const requireFrom = (folder) => createRequire(path.join(folder, 'index.js'));

/** Any bundle of Nest must leave out what Nest loads on demand. Our own imports get no such help. */
function isMissingForNest(name, folder) {
  if (!/node_modules[\\/]@nestjs[\\/][^\\/]+(?!.*node_modules)/.test(folder)) return false;
  try {
    requireFrom(folder).resolve(name);
    return false;
  } catch {
    return true;
  }
}

function esbuild() {
  const setup = ({ onResolve }) =>
    onResolve({ filter: /^[^.]/ }, ({ path: name, resolveDir }) =>
      isMissingForNest(name, resolveDir) ? { external: true } : undefined,
    );
  return build({
    entryPoints: [entry],
    outfile: output,
    bundle: true,
    platform: 'node',
    plugins: [{ name: 'nest', setup }],
  });
}

/** With the settings of `nest build --webpack`. */
async function webpack(externals) {
  const compile = requireFrom(tools)('webpack');
  const stats = await promisify(compile)({
    entry: path.resolve(entry),
    output: { path: path.dirname(output), filename: path.basename(output) },
    target: 'node',
    mode: 'none',
    optimization: { nodeEnv: false },
    externals,
    plugins: [new compile.IgnorePlugin({ checkResource: isMissingForNest })],
  });
  if (stats.hasErrors()) throw new Error(stats.toString('errors-only'));
}

const BUNDLERS = {
  esbuild,
  webpack: () => webpack([]),
  'webpack with externals': () => webpack([requireFrom(tools)('webpack-node-externals')()]),
};

await BUNDLERS[bundler]();
