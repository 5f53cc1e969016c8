import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';

const require = createRequire(import.meta.url);
export const root = path.resolve(import.meta.dirname, '../../..');
const { compilerOptions } = require(path.join(root, 'tsconfig.json'));

export const hash = (...parts) => createHash('sha1').update(parts.join('\0')).digest('hex');

const compiler = hash(
  require('typescript/package.json').version,
  JSON.stringify(compilerOptions),
  fs.readFileSync(import.meta.filename),
);

/**
 * Compiles a source to `esnext` or `commonjs` without checking types, unless the cache has it.
 * Returns the path of the result, whose source map leads stack traces back to `file`.
 */
export function compile(source, file, module, cacheDirectory) {
  const output = path.join(
    cacheDirectory,
    'compiled',
    `${hash(compiler, module, file, source)}.js`,
  );
  if (fs.existsSync(output)) return output;
  fs.mkdirSync(path.dirname(output), { recursive: true });
  // Another worker may be about to read it, and must not find half.
  const draft = `${output}.${process.pid}`;
  fs.writeFileSync(draft, transpile(source, file, module));
  fs.renameSync(draft, output);
  return output;
}

function transpile(source, file, module) {
  // Loading it takes half a second, which a run with a full cache is spared.
  const ts = require('typescript');
  const { outputText, sourceMapText, diagnostics } = ts.transpileModule(source, {
    fileName: file,
    reportDiagnostics: true,
    compilerOptions: { ...compilerOptions, module, moduleResolution: 'bundler', sourceMap: true },
  });
  if (diagnostics.length > 0) {
    throw new SyntaxError(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({})));
  }
  const url = pathToFileURL(file).href;
  const map = Buffer.from(JSON.stringify({ ...JSON.parse(sourceMapText), sources: [url] }));
  const code = outputText.slice(0, outputText.lastIndexOf('//# sourceMappingURL='));
  return [
    module === 'commonjs' ? code.replaceAll('import.meta.url', JSON.stringify(url)) : code,
    `//# sourceMappingURL=data:application/json;base64,${map.toString('base64')}\n`,
  ].join('');
}
