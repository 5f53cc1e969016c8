// Writes each strategy's table of options into docs/reference/, or with --check fails if one is out of date.
// The options come from the schemas that validate them, and their meanings from their doc comments.
import fs from 'node:fs';
import path from 'node:path';
import * as prettier from 'prettier';
import { sectionOf } from '../dist/modules/core/schema/section.js';
import { toMilliseconds } from '../dist/modules/core/time/duration.js';
import { definitionSchema } from '../dist/modules/pipeline/define/definition.js';
import { STANDARD_ORDER } from '../dist/modules/pipeline/define/strategy-types.js';
import { pipelineDocs } from './option-docs.js';

const FOLDER = path.resolve(import.meta.dirname, '../docs/reference');
const TABLE = /(<!-- options: (\w+) -->)[\s\S]*?(<!-- end options -->)/g;

const { shape } = sectionOf(definitionSchema);
const docs = pipelineDocs();

/** A group of options may be one of several forms that an option takes. */
function sectionIn(schema) {
  const { innerType, options = [] } = schema.def;
  const inner = innerType ? [innerType] : options;
  return sectionOf(schema) ?? inner.map(sectionIn).find(Boolean);
}

function rowsOf(section, ofSection, prefix = '') {
  return Object.entries(section.shape).flatMap(([key, schema]) => {
    const own = ofSection.option(key);
    const name = prefix + key;
    const [meaning] = own.text.split(/(?<=\.) (?=[A-Z`])/);
    const row = [`\`${name}\``, defaultOf(name, schema, own.default), meaning];
    const nested = sectionIn(schema);
    return [row, ...(nested ? rowsOf(nested, own, `${name}.`) : [])];
  });
}

/** The doc comment spells a default as users would, and must agree with the schema. */
function defaultOf(name, schema, stated) {
  const isLiteral = /^('[^']*'|[\d._]+|true|false|Infinity|\[\])$/.test(stated);
  if (schema.def.type === 'default' && isLiteral) {
    const { defaultValue } = schema.def;
    const text = stated.replace(/['_]/g, '');
    const isDuration = typeof defaultValue === 'number' && stated.startsWith("'");
    if (String(isDuration ? toMilliseconds(text) : text) !== String(defaultValue))
      throw new Error(`The default of ${name} is ${defaultValue}, but its comment says ${stated}.`);
  }
  if (isLiteral) return `\`${stated}\``;
  return stated || (schema.safeParse(undefined).success ? 'none' : 'required');
}

function tableOf(strategy) {
  const rows = rowsOf(sectionIn(shape[strategy]), docs.option(strategy));
  return [['Option', 'Default', 'Meaning'], ['-', '-', '-'], ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n');
}

// A total timeout has the options of a timeout.
const missing = new Set(STANDARD_ORDER.filter((kind) => kind !== 'totalTimeout'));
for (const page of fs.readdirSync(FOLDER).filter((name) => name.endsWith('.md'))) {
  const file = path.join(FOLDER, page);
  const before = fs.readFileSync(file, 'utf8');
  const filled = before.replace(TABLE, (_, start, strategy, end) => {
    missing.delete(strategy);
    return [start, tableOf(strategy), end].join('\n\n');
  });
  const options = { ...(await prettier.resolveConfig(file)), filepath: file };
  const after = await prettier.format(filled, options);
  if (after === before) continue;
  if (!process.argv.includes('--check')) fs.writeFileSync(file, after);
  else fail(`The options in docs/reference/${page} are out of date. Run: npm run docs:options`);
}
for (const strategy of missing) fail(`No page in docs/reference/ has the options of ${strategy}.`);

function fail(message) {
  console.error(message);
  process.exitCode = 1;
}
