import path from 'node:path';
import { Linter } from 'eslint';
import { layers } from '../../scripts/eslint-layers.js';
import { ROOT } from '../docs/examples.js';

const config = {
  files: ['**/*.ts'],
  plugins: { project: { rules: { layers } } },
  rules: { 'project/layers': 'error' },
};

const lint = (file: string, code: string) =>
  new Linter({ cwd: ROOT })
    .verify(code, config, path.join(ROOT, 'lib', file))
    .map(({ ruleId }) => ruleId);

describe('the import rules of lib/', () => {
  it.each([
    ['core/a.ts', './b.js'],
    ['core/a.ts', 'zod'],
    ['strategies/retry/a.ts', '../../core/b.js'],
    ['strategies/all.ts', './retry/a.js'],
    ['pipeline/a.ts', '../strategies/retry/a.js'],
    ['nest/decorators/a.ts', '@nestjs/common'],
    ['http/a.ts', '../nest/b.js'],
    ['otel/a.ts', '../nest/inspect.js'],
    ['nest/a.ts', '../pipeline/run/engine.js'],
    ['core.ts', './saga/a.js'],
    ['index.ts', './core.js'],
  ])('let %s import %s', (file, specifier) => {
    expect(lint(file, `import '${specifier}';`)).toEqual([]);
  });

  it.each([
    ['core/a.ts', '../pipeline/b.js'],
    ['strategies/retry/a.ts', '../timeout/b.js'],
    ['strategies/retry/a.ts', '../all.js'],
    ['strategies/retry/a.ts', '../../core/call.js'],
    ['strategies/retry/a.ts', '../../core/call-rules.js'],
    ['strategies/cache/shared/a.ts', '../../../core/propagation/scope.js'],
    ['nest/a.ts', 'node:timers'],
    ['pipeline/a.ts', '@nestjs/common'],
    ['nest/a.ts', '../index.js'],
    ['nest/a.ts', 'nestjs-resilience-pipelines'],
    ['http/a.ts', '../otel/b.js'],
    ['otel/a.ts', '../nest/runtime/runtime.js'],
    ['http/nest/a.ts', '../../nest/control/fleet.js'],
    ['testing/a.ts', '../nest/methods/binder.js'],
    ['dashboard/a.ts', '../pipeline/run/engine.js'],
    ['terminus/a.ts', '../pipeline/resolve/registry.js'],
    ['core.ts', './nest/a.js'],
    ['index.ts', './redis/index.js'],
    ['unlisted/a.ts', '../core/b.js'],
  ])('keep %s from importing %s in any way', (file, specifier) => {
    for (const code of [`import '%';`, `export * from '%';`, `import('%');`]) {
      expect(lint(file, code.replace('%', specifier))).toEqual(['project/layers']);
    }
  });

  it('let the command reach Nest only through a late import of the preview', () => {
    expect(lint('cli/a.ts', "import('../nest/preview.js');")).toEqual([]);
    expect(lint('cli/a.ts', "import '../nest/preview.js';")).toEqual(['project/layers']);
    expect(lint('cli/a.ts', "import('../nest/tokens.js');")).toEqual(['project/layers']);
  });

  it.each([
    `import { RUNTIME } from '../nest/tokens.js';`,
    'pipeline.engine.partitions;',
    'const { engine } = pipeline;',
  ])('keep an adapter, and only an adapter, from writing %s', (code) => {
    expect(lint('otel/a.ts', code)).toEqual(['project/layers']);
    expect(lint('nest/a.ts', code)).toEqual([]);
  });

  it.each(['context.call.nesting;', 'const { call } = context;', '({ call }) => call;'])(
    'keep a strategy from writing %s',
    (code) => {
      expect(lint('strategies/retry/a.ts', code)).toEqual(['project/layers']);
      expect(lint('core/a.ts', code)).toEqual([]);
    },
  );
});
