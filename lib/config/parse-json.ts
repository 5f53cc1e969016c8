import { joinPath } from '../core/schema/check.js';
import { show } from '../core/util/show.js';
import { addEntry, MAX_DEPTH, type Node, tooDeep, Unreadable } from './tree.js';

/** Reads JSON that may have comments and trailing commas. */
export async function parseJson(text: string): Promise<Node | undefined> {
  const { visit, printParseErrorCode } = await import('jsonc-parser');
  const open: { node: Node; path: string }[] = [];
  let root: Node | undefined;
  let key = { name: '', line: 0 };

  const add = (content: Omit<Node, 'line'>, row: number): void => {
    const parent = open.at(-1);
    const { entries, items } = parent?.node ?? {};
    const node = { ...content, line: entries ? key.line : row + 1 };
    const path = parent ? joinPath(parent.path, [items?.length ?? key.name]) : '';
    if (entries) addEntry(entries, key.name, node, path);
    else if (items) items.push(node);
    else root = node;
    if ((node.entries ?? node.items) && open.push({ node, path }) > MAX_DEPTH)
      throw tooDeep(row + 1);
  };

  // In a truncated file the parser emits empty closing tokens. Skip them to keep the error's path.
  const close = (_offset: number, length: number): void => {
    if (length > 0) open.pop();
  };

  visit(
    text,
    {
      onObjectBegin: (_offset, _length, row) => add({ entries: new Map() }, row),
      onArrayBegin: (_offset, _length, row) => add({ items: [] }, row),
      onObjectEnd: close,
      onArrayEnd: close,
      onObjectProperty: (name, _offset, _length, row) => void (key = { name, line: row + 1 }),
      onLiteralValue: (value: unknown, offset, length, row) => {
        const digits = typeof value === 'number' ? text.slice(offset, offset + length) : undefined;
        add({ value, digits }, row);
      },
      onError: (code, offset, length, row) => {
        const cause = printParseErrorCode(code)
          .replace(/\B[A-Z]/g, ' $&')
          .toLowerCase();
        const found =
          length > 0 ? show(text.slice(offset, offset + length)) : 'the end of the file';
        throw new Unreadable(`is not valid JSON: ${cause} at ${found}`, row + 1, open.at(-1)?.path);
      },
    },
    { allowTrailingComma: true, allowEmptyContent: true },
  );
  return root;
}
