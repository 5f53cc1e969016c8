import path from 'node:path';
import ts from 'typescript';
import { ROOT, type Example } from './examples.js';

function compilerOptions(): ts.CompilerOptions {
  const { config } = ts.readConfigFile(path.join(ROOT, 'tsconfig.json'), ts.sys.readFile);
  return {
    ...ts.parseJsonConfigFileContent(config, ts.sys, ROOT).options,
    moduleDetection: ts.ModuleDetectionKind.Force,
    // Examples about testing use Jest's globals.
    types: ['node', 'jest'],
  };
}

/** An example that augments the package would change its types for all the others. */
const augments = ({ code }: Example) => /^\s*declare (module|global)\b/m.test(code);

/** Compiles each example as a module against lib/, and returns `page:line: message` for each error. */
export function typeErrors(examples: Example[]): string[] {
  const groups = [
    examples.filter((example) => !augments(example)),
    ...examples.filter(augments).map((example) => [example]),
  ];
  const options = compilerOptions();
  const disk = ts.createCompilerHost(options);
  const parsed = new Map<string, ts.SourceFile | undefined>();

  return groups.flatMap((group) => {
    const modules = new Map(group.map((example) => [fileNameOf(example), example]));
    const program = ts.createProgram([...modules.keys()], options, {
      ...disk,
      getSourceFile(name, target) {
        const example = modules.get(name);
        if (example) return ts.createSourceFile(name, example.code, target);
        if (!parsed.has(name)) parsed.set(name, disk.getSourceFile(name, target));
        return parsed.get(name);
      },
    });
    return [...modules].flatMap(([name, example]) => {
      const file = program.getSourceFile(name)!;
      return [
        ...program.getSyntacticDiagnostics(file),
        ...program.getSemanticDiagnostics(file),
      ].map(({ start = 0, messageText }) => {
        const line = example.line + file.getLineAndCharacterOfPosition(start).line;
        return `${example.page}:${line}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`;
      });
    });
  });
}

/** A name beside the page, so that imports resolve as they would from there. */
function fileNameOf({ page, line }: Example): string {
  return path.join(ROOT, `${page}.${line}.ts`).replaceAll(path.sep, '/');
}
