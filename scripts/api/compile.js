// Makes TypeScript programs of declaration files, with the strictest settings that a user may have.
import ts from 'typescript';

const OPTIONS = {
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2025,
  strict: true,
  exactOptionalPropertyTypes: true,
  types: ['node'],
};

/** Parsing the standard library and the dependencies takes most of a program's time. */
const dependencies = new Map();

/** `texts` holds, by path, the files that are not on disk. */
export function compile(files, texts = new Map()) {
  const host = ts.createCompilerHost(OPTIONS);
  const { getSourceFile } = host;
  host.getSourceFile = (file, options) => {
    if (texts.has(file)) return ts.createSourceFile(file, texts.get(file), options);
    if (!file.includes('/node_modules/')) return getSourceFile(file, options);
    if (!dependencies.has(file)) dependencies.set(file, getSourceFile(file, options));
    return dependencies.get(file);
  };
  return ts.createProgram(files, OPTIONS, host);
}
