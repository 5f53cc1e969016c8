import type { ConfigProblem } from '../core/errors.js';
import { joinPath } from '../core/schema/check.js';
import { DOTTED_THOUSANDS } from '../core/schema/number-text.js';
import { show } from '../core/util/show.js';
import { suggest } from '../core/util/suggest.js';
import { isPlainObject } from '../core/util/values.js';
import { definitionSchema } from '../pipeline/define/definition.js';
import { bareSeconds } from './bare-seconds.js';
import { decode } from './decode.js';
import { fold } from './forms.js';
import { normalise } from './normalise.js';
import { parseJson } from './parse-json.js';
import { parseYaml } from './parse-yaml.js';
import type { ConfigSource, Patch } from './source.js';
import { find, type Node, toValue, Unreadable } from './tree.js';

export const MAX_FILE_BYTES = 1024 * 1024;

/** Keys that are there for editors, or to hold YAML anchors. */
const IGNORED_KEY = /^(\$schema$|x[-_]|\.)/i;

type Report = (line: number | undefined, path: string, message: string) => void;

/**
 * Reads a YAML or JSON file. Mistakes in its content go into the result's `problems`.
 *
 * `.yaml` and `.yml` are YAML, which must be indented with spaces. `.json` and `.jsonc` are JSON,
 * with comments and trailing commas. Any other file is JSON if it starts with `{` or a JSON comment.
 * A byte-order mark is optional, and lines may end in LF, CRLF or CR. A file may be empty, nest 32
 * levels deep, and reach 100,000 values through aliases. Option keys may be in any letter case, and
 * one key in two spellings counts as a repeat.
 */
export async function parseConfigFile(bytes: Uint8Array, file: string): Promise<ConfigSource> {
  const problems: ConfigProblem[] = [];
  const report: Report = (line, path, message) =>
    problems.push({ source: line ? `${file}:${line}` : file, path, message });
  try {
    if (bytes.length > MAX_FILE_BYTES) throw new Unreadable('is larger than the limit of 1 MB');
    const text = decode(bytes);
    const root = await (isJson(file, text) ? parseJson(text) : parseYaml(text));
    if (root && text.includes('\uFFFD')) refuseLostCharacters(root, '');
    const nodes = [...pipelinesIn(root, report)];
    const patches = nodes.flatMap(([name, node]) => readPipeline(name, node, file, report) ?? []);
    const warnings = nodes.flatMap(([name, node]) => bareSeconds(node, `pipelines.${name}`, file));
    return { patches, problems, warnings };
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    report(error.line, error.path, error.message);
    return { patches: [], problems };
  }
}

function isJson(file: string, text: string): boolean {
  return /\.jsonc?$/i.test(file) || (!/\.ya?ml$/i.test(file) && /^[{/]/.test(text.trimStart()));
}

/** Rejects keys and values with bytes that are not UTF-8. In a comment they do no harm. */
function refuseLostCharacters(node: Node, path: string): void {
  if ([path, node.value].some((text) => typeof text === 'string' && text.includes('\uFFFD'))) {
    throw new Unreadable('holds bytes that are not UTF-8; save the file as UTF-8', node.line, path);
  }
  for (const [key, child] of node.entries ?? node.items?.entries() ?? []) {
    refuseLostCharacters(child, joinPath(path, [key]));
  }
}

function pipelinesIn(root: Node | undefined, report: Report): Map<string, Node> {
  const entriesOf = (node: Node | undefined, path: string, expected: string): Map<string, Node> => {
    if (node && !node.entries && node.value !== null) {
      report(node.line, path, `expected ${expected}, found ${show(toValue(node))}`);
    }
    return node?.entries ?? new Map<string, Node>();
  };

  let found: { key: string; node: Node } | undefined;
  for (const [key, node] of entriesOf(root, '', 'an object with the key pipelines')) {
    if (IGNORED_KEY.test(key)) continue;
    if (fold(key) !== 'pipelines') {
      const hint = 'pipelines go under pipelines, and anchors under a key that starts with x-';
      const guess = suggest(key, ['pipelines']);
      report(node.line, key, `unknown key; ${guess.endsWith('?') ? guess : hint}`);
    } else if (found) {
      report(node.line, key, `is set twice, as ${found.key} and as ${key}; keep one`);
    } else {
      found = { key, node };
    }
  }
  return entriesOf(found?.node, 'pipelines', 'an object of pipelines by name');
}

function readPipeline(name: string, node: Node, file: string, report: Report): Patch | undefined {
  if (node.value === null) return undefined;
  const root = joinPath('pipelines', [name]);
  const options = normalise(definitionSchema, toValue(node), '', []);
  if (!isPlainObject(options)) {
    report(node.line, root, `expected an object of options, found ${show(toValue(node))}`);
    return undefined;
  }

  // The parser reads `1.000` as 1, so check such numbers for ambiguity as they were written.
  const asWritten = toValue(node, ({ digits = '', value }) =>
    DOTTED_THOUSANDS.test(digits) ? digits : value,
  );
  const problems: ConfigProblem[] = [];
  normalise(definitionSchema, asWritten, '', problems);
  for (const { path, message } of problems)
    report(find(node, path).line, `${root}.${path}`, message);

  return {
    name: name.trim(),
    options,
    locate(path) {
      const { line, depth } = find(node, path, options);
      return { source: `${file}:${line}`, depth };
    },
  };
}
