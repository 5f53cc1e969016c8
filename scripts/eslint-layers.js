import path from 'node:path';

const LIB = path.resolve(import.meta.dirname, '../lib');
const PACKAGE = 'nestjs-resilience-pipelines';

/** The folders of lib/, lowest first. Each may import those before it. */
const LAYERS = ['core', 'strategies', 'pipeline', 'config', 'saga', 'nest'];
/** Each may import every layer, and no other adapter. */
const ADAPTERS = ['http', 'otel', 'terminus', 'redis', 'dashboard', 'shedding', 'testing'];
/** These work without Nest. Each may import the layers up to `saga` and the tools before it, and nothing imports them. */
const TOOLS = ['simulate', 'cli'];
/** The command's one way into Nest. It imports this only once a user's module has turned out to need Nest. */
const PREVIEW = 'nest/preview.js';
/** The insides of an application. Adapters read it through nest/inspect.ts instead. */
const CLOSED_TO_ADAPTERS = /^(nest\/(runtime|control|methods)|pipeline\/(resolve|run))\//;
/** A strategy knows a call through its context, as a user's own does. */
const CLOSED_TO_STRATEGIES = /^core\/(call\.|call-rules\.|propagation\/)/;
/** The files at the top of lib/, and the highest layer that each exports. */
const ENTRY_POINTS = { core: 'saga', index: 'nest' };

/** Where a file stands: its rank, and the unit (a layer, strategy or adapter) that it is part of. */
function locate(file) {
  const [top, ...rest] = path.relative(LIB, file).split(path.sep);
  if (rest.length === 0) {
    const name = path.parse(top).name;
    const rank = LAYERS.indexOf(ENTRY_POINTS[name]);
    // Half a rank up: an entry point sees its layers, and they do not see it.
    return rank < 0 ? undefined : { unit: `${name}.ts`, rank: rank + 0.5 };
  }
  if (ADAPTERS.includes(top)) return { unit: `${top}/`, rank: LAYERS.length };
  if (TOOLS.includes(top)) {
    const rank = LAYERS.indexOf('saga') + 0.6 + TOOLS.indexOf(top) / 10;
    return { unit: `${top}/`, rank, isTool: true };
  }
  const rank = LAYERS.indexOf(top);
  if (rank < 0) return undefined;
  if (top !== 'strategies') return { unit: `${top}/`, rank };
  // A file directly in strategies/ may list the strategies.
  return rest.length > 1
    ? { unit: `${top}/${rest[0]}/`, rank }
    : { unit: `${top}/`, rank: rank + 0.5 };
}

const isAdapter = ({ rank }) => rank === LAYERS.length;
const isStrategy = ({ unit }) => unit.startsWith('strategies/');
const USE_THE_CONTEXT = 'is a strategy: ask its context, in core/strategy-context.ts.';
const USE_THE_VIEW = 'is an adapter: read the application through AppView, in nest/inspect.ts.';

function violation(file, from, specifier, isDynamic) {
  if (specifier === PACKAGE || specifier.startsWith(`${PACKAGE}/`)) {
    return 'Inside lib/, import by relative path.';
  }
  if (specifier.startsWith('@nestjs/') && from.rank < LAYERS.indexOf('nest')) {
    return `${from.unit} must work without Nest: only nest/ and the adapters may import it.`;
  }
  if (specifier === 'node:timers' && !file.endsWith('real-timers.ts')) {
    return 'Import timers from core/time/real-timers.ts, where a test cannot replace them.';
  }
  if (!specifier.startsWith('.')) return undefined;
  const target = path.resolve(path.dirname(file), specifier);
  const inLib = path.relative(LIB, target).replaceAll(path.sep, '/');
  if (isAdapter(from) && CLOSED_TO_ADAPTERS.test(inLib)) return `${from.unit} ${USE_THE_VIEW}`;
  if (isStrategy(from) && CLOSED_TO_STRATEGIES.test(inLib))
    return `${from.unit} ${USE_THE_CONTEXT}`;
  if (isDynamic && from.unit === 'cli/' && inLib === PREVIEW) return undefined;
  const to = locate(target);
  if (to && (to.unit === from.unit || (to.rank < from.rank && (from.isTool || !to.isTool))))
    return undefined;
  return `${from.unit} may not import ${to?.unit ?? specifier}: imports go to lower layers only.`;
}

/** An ESLint rule that keeps imports within lib/ pointing downwards, adapters outside the engine, and strategies outside the call. */
export const layers = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const from = locate(context.filename);
    if (!from) {
      const message = 'This file is in no known layer; list it in scripts/eslint-layers.js.';
      return { Program: (node) => context.report({ node, message }) };
    }
    const check = ({ type, source }) => {
      if (typeof source?.value !== 'string') return;
      const message = violation(
        context.filename,
        from,
        source.value,
        /^(ImportExpression|TSImportType)$/.test(type),
      );
      if (message) context.report({ node: source, message });
    };
    // The two ways to the insides that need no import of them.
    const checkName = (node) => {
      if (isAdapter(from)) context.report({ node, message: `${from.unit} ${USE_THE_VIEW}` });
    };
    const checkCall = (node) => {
      if (isStrategy(from)) context.report({ node, message: `${from.unit} ${USE_THE_CONTEXT}` });
    };
    return {
      'MemberExpression[property.name="call"], ObjectPattern > [key.name="call"]': checkCall,
      'ImportSpecifier[imported.name=/^(RUNTIME|BINDER)$/]': checkName,
      'MemberExpression[property.name="engine"], ObjectPattern > [key.name="engine"]': checkName,
      ImportDeclaration: check,
      ImportExpression: check,
      TSImportType: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};
