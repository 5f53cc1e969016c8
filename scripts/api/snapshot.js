// Joins all that a package's entry points reach into one declaration file, with a namespace for each
// entry point. Private members are left out: they would make two copies of a class incompatible.
import ts from 'typescript';
import { isPrivate, openPackage, resolve, statementOf } from './built-package.js';

const { factory, SyntaxKind } = ts;
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
const LEFT_OUT = [SyntaxKind.ExportKeyword, SyntaxKind.DefaultKeyword, SyntaxKind.DeclareKeyword];

export function snapshotOf(root) {
  const { manifest, checker, entryPoints, isOurs } = openPackage(root);
  const names = new Map();
  const imports = [];
  const statements = new Set();

  /** Names from different files now share one scope, with each other and with the globals. */
  function claim(key, wanted) {
    const taken = new Set(names.values());
    const isGlobal = (name) => checker.resolveName(name, undefined, ts.SymbolFlags.All, false);
    let name = wanted;
    for (let n = 2; taken.has(name) || isGlobal(name); n++) name = `${wanted}_${n}`;
    names.set(key, name);
    return name;
  }

  /** Brings a top-level declaration or an import into the snapshot, and gives its name there. */
  function include(symbol) {
    const target = resolve(checker, symbol);
    if (names.has(target)) return names.get(target);
    const own = (target.declarations ?? [])
      .map(statementOf)
      .filter((node) => isOurs(node) && node.parent && ts.isSourceFile(node.parent));
    if (own.length > 0) {
      const name = claim(target, own[0].name?.text ?? target.name);
      for (const statement of own) statements.add(print(statement));
      return name;
    }
    const origin = importOf(checker, symbol);
    if (!origin) return undefined;
    const name = claim(target, symbol.name);
    const clause = origin.name ? `{ ${origin.name} as ${name} }` : `* as ${name}`;
    imports.push(`import ${clause} from '${origin.from}';`);
    return name;
  }

  function print(statement) {
    const identifierFor = (node) => {
      const symbol = checker.getSymbolAtLocation(node);
      const name = symbol && include(symbol);
      return name && factory.createIdentifier(name);
    };
    const standalone = (context) =>
      function visit(node) {
        if (isPrivate(node) || LEFT_OUT.includes(node.kind)) return undefined;
        if (ts.isImportTypeNode(node) && node.argument.literal.text.startsWith('.')) {
          const create = node.isTypeOf ? 'createTypeQueryNode' : 'createTypeReferenceNode';
          const typeArguments = ts.visitNodes(node.typeArguments, visit);
          return factory[create](identifierFor(node.qualifier), typeArguments);
        }
        // The name in `import('dependency').Name` belongs to the dependency.
        const isReference = ts.isEntityName(node) && node.parent?.qualifier !== node;
        return (isReference && identifierFor(node)) || ts.visitEachChild(node, visit, context);
      };
    const [visible] = ts.transform(statement, [standalone]).transformed;
    const text = printer.printNode(ts.EmitHint.Unspecified, visible, statement.getSourceFile());
    return `declare ${text}`;
  }

  const namespaces = entryPoints.map(({ subpath, exports = [] }, index) => {
    const list = exports.map(({ name, symbol, isValue }) => {
      const local = include(symbol);
      return `    ${isValue ? '' : 'type '}${local === name ? name : `${local} as ${name}`},\n`;
    });
    return [
      `declare namespace entry${index} { export {\n${list.sort().join('')}}; }`,
      `export { entry${index} as '${subpath}' };`,
    ].join('\n');
  });
  const title = `// The API of ${manifest.name} ${manifest.version}. Never edit: see docs/compatibility.md.`;
  return `${[title, ...imports.sort(), ...namespaces, ...[...statements].sort()].join('\n')}\n`;
}

/** The dependency that an alias leads to, and the name there; a namespace import has none. */
function importOf(checker, symbol) {
  for (
    let at = symbol;
    at?.flags & ts.SymbolFlags.Alias;
    at = checker.getImmediateAliasedSymbol(at)
  ) {
    const [node] = at.declarations;
    const from = ts.findAncestor(node, (each) => Boolean(each.moduleSpecifier))?.moduleSpecifier
      .text;
    if (!from || from.startsWith('.')) continue;
    if (ts.isNamespaceImport(node)) return { from };
    return {
      from,
      name: ts.isImportClause(node) ? 'default' : (node.propertyName ?? node.name).text,
    };
  }
}
