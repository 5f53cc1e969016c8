import { isObject } from '../core/util/values.js';
import { fold } from './forms.js';

export const MAX_DEPTH = 32;

/** A value in a file. An alias shares the nodes of its anchor. */
export interface Node {
  /** The line of its key, or else of the value itself. */
  readonly line: number;
  readonly value?: unknown;
  /** A number as it is written. */
  readonly digits?: string | undefined;
  readonly items?: Node[];
  readonly entries?: Map<string, Node>;
}

/** Thrown to stop reading a file or an env var. It is caught and reported as a problem. */
export class Unreadable extends Error {
  constructor(
    message: string,
    readonly line?: number,
    readonly path = '',
  ) {
    super(message);
  }
}

export function tooDeep(line?: number): Unreadable {
  return new Unreadable(`is nested more than ${MAX_DEPTH} levels deep`, line);
}

export function addEntry(entries: Map<string, Node>, key: string, node: Node, path: string): void {
  const first = entries.get(key);
  if (first)
    throw new Unreadable(`is set twice, first on line ${first.line}; keep one`, node.line, path);
  entries.set(key, node);
}

export function toValue(node: Node, scalar = (leaf: Node): unknown => leaf.value): unknown {
  if (node.items) return node.items.map((item) => toValue(item, scalar));
  if (!node.entries) return scalar(node);
  return Object.fromEntries([...node.entries].map(([key, each]) => [key, toValue(each, scalar)]));
}

/** The keys of a path such as `retry.delay[1]`. */
export function keysOf(path: string): string[] {
  return path.match(/[^.[\]]+/g) ?? [];
}

/**
 * The line of the longest part of `path` under `root`, and that part's length in keys.
 * @param options What was read from `root`, to pass over the keys that set nothing.
 */
export function find(root: Node, path: string, options?: unknown): { line: number; depth: number } {
  const keys = keysOf(path);
  let [node, value, depth] = [root, options, 0];
  for (const key of keys) {
    // An unknown key may itself hold dots.
    const whole = depth < keys.length - 1 && node.entries?.get(keys.slice(depth).join('.'));
    if (whole) return { line: whole.line, depth: keys.length };

    const child = node.items?.[Number(key)] ?? node.entries?.get(key) ?? looseEntry(node, key);
    const isSet = options === undefined || (isObject(value) && Object.hasOwn(value, key));
    if (!child || !isSet) break;
    [node, value, depth] = [child, isObject(value) ? value[key] : undefined, depth + 1];
  }
  return { line: node.line, depth };
}

function looseEntry(node: Node, key: string): Node | undefined {
  return [...(node.entries ?? [])].find(([written]) => fold(written) === fold(key))?.[1];
}
