import type * as Yaml from 'yaml';
import { joinPath } from '../core/schema/check.js';
import { addEntry, MAX_DEPTH, type Node, tooDeep, Unreadable } from './tree.js';

const MAX_ALIASED_VALUES = 100_000;

type LineAt = (offset: number) => number;

/** Reads one YAML document, with anchors and merge keys. */
export async function parseYaml(text: string): Promise<Node | undefined> {
  const yaml = await import('yaml');
  const lines = new yaml.LineCounter();
  const lineAt: LineAt = (offset) => lines.linePos(offset).line;
  refuseSpecialSpaces(text);

  // Under a `%YAML 1.1` directive, any other schema would read `00:01:30` as the number 90. The
  // library's check for duplicate keys takes quadratic time, and names no path.
  const composer = new yaml.Composer({
    schema: 'core',
    resolveKnownTags: false,
    uniqueKeys: false,
  });
  let root: Node | undefined;
  for (const document of composer.compose(tokens(yaml, text, lines))) {
    const fault = document.errors[0] ?? document.warnings[0];
    if (fault) throw new Unreadable(`is not valid YAML: ${fault.message}`, lineAt(fault.pos[0]));
    const node = new TreeBuilder(yaml, lineAt).build(document.contents, '', 1);
    if (node.value === null) continue;
    if (root) throw new Unreadable('holds a second YAML document; join the two', node.line);
    root = node;
  }
  return root;
}

/** Rejects no-break and similar spaces, as pasted from web pages: YAML makes them part of a key. */
function refuseSpecialSpaces(text: string): void {
  const index = text
    .split('\n')
    .findIndex((line) => /^ *([\w-]+:)?[\u00A0\u2000-\u200B\u3000]/.test(line));
  if (index >= 0)
    throw new Unreadable(
      'has a no-break or other special space beside a key; use plain spaces',
      index + 1,
    );
}

/** Parses a token at a time, to stop at once in a file that is nothing but nesting. */
function* tokens(
  yaml: typeof Yaml,
  text: string,
  lines: Yaml.LineCounter,
): Generator<Yaml.CST.Token> {
  const parser = new yaml.Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new yaml.Lexer().lex(text)) {
    for (const token of parser.next(lexeme)) {
      const line = lines.linePos(token.offset).line;
      if (token.type === 'error') throw new Unreadable(`is not valid YAML: ${token.message}`, line);
      yield token;
    }
    // The stack also holds the document and the current scalar.
    if (parser.stack.length > MAX_DEPTH + 2) throw tooDeep(lines.linePos(parser.offset).line);
  }
  yield* parser.end();
}

class TreeBuilder {
  private readonly anchors = new Map<string, Node>();
  private aliased = 0;

  constructor(
    private readonly yaml: typeof Yaml,
    private readonly lineAt: LineAt,
  ) {}

  build(source: unknown, path: string, depth: number, keyLine?: number): Node {
    if (!this.yaml.isNode(source)) return { line: keyLine ?? 1, value: null };
    const line = keyLine ?? this.lineAt(source.range?.[0] ?? 0);
    if (this.yaml.isAlias(source)) return this.resolve(source.source, path, depth, line);

    // An anchor is known only once it is complete, so nothing can contain itself.
    if (source.anchor) this.anchors.delete(source.anchor);
    let node: Node;
    if (this.yaml.isScalar(source)) {
      const { value } = source;
      node = { line, value, digits: typeof value === 'number' ? source.source : undefined };
    } else if (depth > MAX_DEPTH) {
      throw tooDeep(line);
    } else if (this.yaml.isSeq(source)) {
      const items = source.items.map((item, i) => this.build(item, joinPath(path, [i]), depth + 1));
      node = { line, items };
    } else {
      node = { line, entries: this.entriesOf(source, path, depth) };
    }
    if (source.anchor) this.anchors.set(source.anchor, node);
    return node;
  }

  private entriesOf(map: Yaml.YAMLMap, path: string, depth: number): Map<string, Node> {
    const entries = new Map<string, Node>();
    const merged: Node[] = [];
    for (const pair of map.items) {
      const { line, value, digits } = this.build(pair.key, path, depth + 1);
      if (value === undefined) throw new Unreadable('has a list or an object as a key', line, path);
      const key = digits ?? `${value as string}`;
      const keyPath = joinPath(path, [key]);
      const node = this.build(pair.value, keyPath, depth + 1, line);
      if (key === '<<') (node.items ?? [node]).forEach((each) => merged.push(each));
      else addEntry(entries, key, node, keyPath);
    }
    for (const { entries: inherited, line } of merged) {
      if (!inherited) throw new Unreadable('<< merges only objects, as in <<: *name', line, path);
      for (const [key, node] of inherited) if (!entries.has(key)) entries.set(key, node);
    }
    return entries;
  }

  private resolve(anchor: string, path: string, depth: number, line: number): Node {
    const target = this.anchors.get(anchor);
    if (!target)
      throw new Unreadable(`*${anchor} needs a complete &${anchor} above it`, line, path);

    const count = (node: Node, level: number): void => {
      if (++this.aliased > MAX_ALIASED_VALUES) {
        throw new Unreadable(
          `aliases expand to more than ${MAX_ALIASED_VALUES} values`,
          line,
          path,
        );
      }
      const children = node.items ?? node.entries?.values();
      if (children && level > MAX_DEPTH) throw tooDeep(line);
      for (const child of children ?? []) count(child, level + 1);
    };
    count(target, depth);
    return { ...target, line };
  }
}
