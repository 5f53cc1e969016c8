// Jest finds, reads and compiles every module again for each spec, and most specs need over a
// thousand. A worker compiles the files named here once, and each spec only runs them.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import vm from 'node:vm';
import { compile, root } from './compile.js';

const NEST = '@nestjs/(common|core|testing|microservices|websockets|platform-express)';
/** A pattern for the files below `node_modules/`. All but Nest's are CommonJS. */
export const PACKAGE_FILES = `((${NEST}|rxjs|graphql)/.*\\.js|zod/.*\\.cjs)$`;
const IN_PACKAGE = new RegExp(`^${PACKAGE_FILES}`);
/** The Terminus adapter is left to Jest, since a spec mocks the package that it imports. */
const IN_LIB = /^lib\/(?!terminus\/).*\.ts$/;

/** As in `lib/index.ts` or `rxjs/dist/cjs/index.js`. */
const nameOf = (file) =>
  path.relative(root, file).replaceAll(path.sep, '/').split('node_modules/').at(-1);

export const isPrecompiled = (file) => [IN_LIB, IN_PACKAGE].some((it) => it.test(nameOf(file)));
export const isOurs = (file) => file.endsWith('.ts');
export const isEsModule = (file) => isOurs(file) || nameOf(file).startsWith('@nestjs/');

/** The file's code as CommonJS, and where that is stored. */
export function asCommonJs(file, cacheDirectory) {
  const source = fs.readFileSync(file, 'utf8');
  if (!isEsModule(file)) return { filename: file, code: source };
  const filename = compile(source, file, 'commonjs', cacheDirectory);
  return { filename, code: fs.readFileSync(filename, 'utf8') };
}

/** The precompiled file that an import names, or nothing if the import is Jest's to load. */
export function resolve(name, from) {
  const file =
    isOurs(from) && name.startsWith('.')
      ? path.resolve(path.dirname(from), name.replace(/\.js$/, '.ts'))
      : createRequire(from).resolve(name);
  return isPrecompiled(file) ? file : undefined;
}

const known = new Map();

/** The file's `script`, which gives its module function in any context, and its own `resolve`. */
export function precompiled(file, cacheDirectory) {
  // In watch mode, a process can outlive an edit.
  const version = isOurs(file) ? fs.statSync(file).ctimeMs : 0;
  if (known.get(file)?.version !== version) {
    const { filename, code } = asCommonJs(file, cacheDirectory);
    const wrapped = `(function (module, exports, require) {\n${code}\n})`;
    const imports = new Map();
    known.set(file, {
      version,
      script: new vm.Script(wrapped, { filename, lineOffset: -1 }),
      resolve(name) {
        if (!imports.has(name)) imports.set(name, resolve(name, file));
        return imports.get(name);
      },
    });
  }
  return known.get(file);
}
