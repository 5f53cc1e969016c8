// Reads a built package's declarations as its users see them: through the `exports` of package.json.
import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { compile } from './compile.js';

export const ROOT = path.resolve(import.meta.dirname, '../..');

export const statementOf = (node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node);

export const isPrivate = (node) =>
  ts.isClassElement(node) &&
  !ts.isConstructorDeclaration(node) &&
  (ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private ||
    (node.name && ts.isPrivateIdentifier(node.name)));

export const resolve = (checker, symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

/** A class behind `export type` has no value at run time, so it is no property of its module. */
export const exportsOf = (checker, module) =>
  checker.getExportsOfModule(module).map((symbol) => ({
    name: symbol.name,
    symbol,
    isValue: Boolean(checker.getPropertyOfType(checker.getTypeOfSymbol(module), symbol.name)),
  }));

/** An entry point that is not code, such as the JSON Schema, has no `exports`. */
export function openPackage(root) {
  const manifest = JSON.parse(fs.readFileSync(path.join(root, 'package.json'), 'utf8'));
  const files = Object.entries(manifest.exports).map(([subpath, target]) => ({
    subpath,
    file: target.import && path.join(root, target.import.types),
  }));
  const program = compile(files.flatMap(({ file }) => file ?? []));
  const checker = program.getTypeChecker();

  const entryPoints = files.map(({ subpath, file }) => {
    if (!file) return { subpath };
    const source = program.getSourceFile(file);
    if (!source) throw new Error(`${file} is missing. Run: npm run build`);
    return { subpath, exports: exportsOf(checker, checker.getSymbolAtLocation(source)) };
  });
  const isOurs = (node) =>
    path.resolve(node.getSourceFile().fileName).startsWith(path.join(root, 'dist', path.sep));
  return { manifest, checker, entryPoints, isOurs };
}
