// Joins the compiled modules into a few files, because Node spends more time finding and opening
// hundreds of small files than running them. Code that several entry points use goes into a chunk
// that they share, so each format has one copy of every class and of all module state.
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { rollup } from 'rollup';

const ZOD_ENTRY = fileURLToPath(import.meta.resolve('zod'));
const ZOD_FOLDER = path.dirname(ZOD_ENTRY) + path.sep;
const isZod = (file) => file.startsWith(ZOD_FOLDER);

/** Different entry points use each of these small files, so each would be a chunk by itself. */
const BASICS = [
  'util/values',
  'util/missing-part',
  'failure/read',
  'propagation/headers',
  'outcome',
];

function chunkOf(file) {
  if (isZod(file)) return 'zod';
  return BASICS.some((name) => file.endsWith(path.join('core', `${name}.js`)))
    ? 'basics'
    : undefined;
}

/** Any other warning fails the build. */
const HARMLESS = new Set([
  'THIS_IS_UNDEFINED', // TypeScript's decorator helpers read `this`.
  'INVALID_ANNOTATION', // A comment in zod mentions an annotation.
  'CIRCULAR_DEPENDENCY', // Between modules. A cycle between chunks is another warning.
]);

/**
 * Takes in the parts of zod that we use. Importing the package would load about a hundred files,
 * most of them translations. It stays in `dependencies`, since our declarations name its types.
 */
const inlineZod = {
  name: 'inline-zod',
  resolveId: (name) => (name === 'zod' ? ZOD_ENTRY : null),
  // Only zod loses its unused code. Ours ships as it was tested.
  transform: (_code, file) => ({ moduleSideEffects: isZod(file) ? false : 'no-treeshake' }),
  banner({ moduleIds }) {
    if (!moduleIds.some(isZod)) return '';
    const read = (file) => fs.readFileSync(path.join(ZOD_FOLDER, file), 'utf8');
    return `/*! Part of zod ${JSON.parse(read('package.json')).version}\n\n${read('LICENSE')}*/`;
  },
};

/**
 * Turns `import(name)` into a bare `require(name)` for CommonJS. A user's bundler passes over a
 * missing optional peer only if its `require` stands directly in a `try`, and not in a callback.
 */
const bareRequires = {
  name: 'bare-requires',
  renderDynamicImport: ({ format }) => (format === 'cjs' ? { left: 'require(', right: ')' } : null),
};

/**
 * @param modules The folder of compiled ES modules.
 * @param entries Files in it. Each keeps its path and its exports in `outDir`.
 * @param format `esm` or `cjs`.
 */
export async function bundle({ modules, entries, format, outDir }) {
  const build = await rollup({
    input: Object.fromEntries(
      entries.map((file) => [file.replace(/\.js$/, ''), path.resolve(modules, file)]),
    ),
    external: (name) => name !== 'zod' && !name.startsWith('.') && !path.isAbsolute(name),
    plugins: [inlineZod, bareRequires],
    onwarn(warning) {
      if (!HARMLESS.has(warning.code)) throw new Error(warning.message);
    },
  });
  try {
    await build.write({
      dir: outDir,
      format,
      chunkFileNames: 'chunks/[name].js',
      manualChunks: chunkOf,
      minifyInternalExports: false,
      hoistTransitiveImports: false,
      generatedCode: { preset: 'es2015', symbols: false },
      // As TypeScript's own CommonJS output does.
      esModule: true,
      interop: 'auto',
    });
  } finally {
    await build.close();
  }
}
