// Lists what a program written against one snapshot would miss in another, export by export.
import path from 'node:path';
import ts from 'typescript';
import { exportsOf, resolve, ROOT } from './built-package.js';
import { compile } from './compile.js';
import { READ, rolesOf } from './roles.js';
import { TypeComparison } from './type-comparison.js';

export function breaksBetween(released, current) {
  const { checker, sources } = load({ released, current });
  const [before, after] = sources.map((source) => entryPointsOf(checker, source));
  const breaks = [];
  /** Each released declaration, with what is now exported in its place. */
  const successors = new Map();
  const kept = [];

  for (const [subpath, exports] of before) {
    if (!after.has(subpath)) breaks.push(`entry point '${subpath}': is gone`);
    for (const { name, symbol, isValue } of after.has(subpath) ? exports : []) {
      const now = after.get(subpath).find((each) => each.name === name);
      if (!now) {
        breaks.push(`${name}: is no longer exported from '${subpath}'`);
      } else if (isValue && !now.isValue) {
        breaks.push(`${name}: is exported from '${subpath}' only as a type`);
      } else {
        const [was, is] = [resolve(checker, symbol), resolve(checker, now.symbol)];
        if (successors.get(was) !== is) kept.push({ name, was, is, isValue });
        successors.set(was, is);
      }
    }
  }

  const comparison = new TypeComparison(checker, sources, successors);
  for (const { name, was, is, isValue } of kept) {
    const roles = was.flags & ts.SymbolFlags.Class ? [READ] : rolesOf(name);
    const problems = [
      ...(isValue ? comparison.ofValues(was, is) : []),
      ...(was.flags & ts.SymbolFlags.Type ? comparison.ofDeclaredTypes(was, is, roles) : []),
    ];
    breaks.push(...problems.map(({ at, message }) => `${name}${at}: ${message}`));
  }
  return [...new Set(breaks)];
}

/** One program holds both snapshots, so they share the types of Node and of the dependencies. */
function load(snapshots) {
  const fileOf = (name) => path.join(ROOT, `${name}.d.ts`).replaceAll(path.sep, '/');
  const texts = new Map(Object.entries(snapshots).map(([name, text]) => [fileOf(name), text]));
  const program = compile([...texts.keys()], texts);
  const sources = [...texts.keys()].map((file) => program.getSourceFile(file));

  // A name that does not resolve becomes `any`, which would pass every comparison.
  const errors = sources.flatMap((source) => [
    ...program.getSyntacticDiagnostics(source),
    ...program.getSemanticDiagnostics(source),
  ]);
  if (errors.length > 0) {
    const report = ts.formatDiagnostics(errors, ts.createCompilerHost({}));
    throw new Error(`A snapshot of the API does not compile:\n${report}`);
  }
  return { checker: program.getTypeChecker(), sources };
}

function entryPointsOf(checker, source) {
  const namespaces = checker.getExportsOfModule(checker.getSymbolAtLocation(source));
  return new Map(namespaces.map((each) => [each.name, exportsOf(checker, resolve(checker, each))]));
}
