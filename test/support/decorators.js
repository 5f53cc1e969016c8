import fs from 'node:fs';

/** Has tsc compile files with decorators, as esbuild emits no metadata for Nest's injection. */
export const decorators = {
  name: 'decorators',
  setup: ({ onLoad }) =>
    onLoad({ filter: /\.ts$/ }, async ({ path: file }) => {
      const source = fs.readFileSync(file, 'utf8');
      if (!/^\s*@[A-Z]/m.test(source)) return;
      const { default: ts } = await import('typescript');
      const { compilerOptions } = JSON.parse(fs.readFileSync('tsconfig.json', 'utf8'));
      const options = { compilerOptions: { ...compilerOptions, module: 'esnext' } };
      return { contents: ts.transpileModule(source, options).outputText };
    }),
};
