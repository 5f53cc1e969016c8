// Reads the doc comments of the public options, so that editors explain a file as they do code.
import path from 'node:path';
import ts from 'typescript';

const DEFINITION = path.resolve(import.meta.dirname, '../lib/pipeline/define/definition.ts');

/** The docs of `PipelineOptions`. `option(key)` and `item()` lead to those of what it holds. */
export function pipelineDocs() {
  const program = ts.createProgram([DEFINITION], {
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2025.d.ts'],
    types: [],
  });
  const checker = program.getTypeChecker();
  const membersOf = (type) => (type.isUnion() ? type.types : [type]);
  const isOurs = (symbol) => !symbol.declarations[0].getSourceFile().isDeclarationFile;

  const docsOf = (types, symbol) => ({
    text: ts.displayPartsToString(symbol?.getDocumentationComment(checker)).replace(/\s+/g, ' '),
    default: ts.displayPartsToString(
      symbol?.getJsDocTags(checker).find(({ name }) => name === 'default')?.text,
    ),
    option(key) {
      const found = types.flatMap((type) => type.getProperty(key) ?? []).find(isOurs);
      if (!found) throw new Error(`The option ${key} is in a schema, and in no options type.`);
      return docsOf(membersOf(checker.getTypeOfSymbol(found)), found);
    },
    item: () => docsOf(types.flatMap((type) => type.getNumberIndexType() ?? []).flatMap(membersOf)),
  });

  const options = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(DEFINITION)))
    .find(({ name }) => name === 'PipelineOptions');
  return docsOf([checker.getDeclaredTypeOfSymbol(options)], options);
}
