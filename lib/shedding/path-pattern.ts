/** One segment of a route's path. What a parameter may contain is not checked. */
type Segment =
  | { readonly kind: 'text'; readonly text: string }
  | { readonly kind: 'parameter'; readonly before: string; readonly after: string }
  | { readonly kind: 'wildcard' };

export type PathPattern = readonly Segment[];

const OPTIONAL = /\{([^{}]*)\}|(\/:\w+)\?/;
/** Fastify and Express 4 let a regular expression follow a parameter. */
const CONSTRAINT = /(:\w+)\((?:[^()]|\([^()]*\))*\)/g;
/** A colon is text if it is escaped, which Express does with a backslash and Fastify with another colon. */
const PARAMETER = /(?<![\\:]):[\p{ID_Continue}$]+/u;

/** Reads a route's path in the syntax of either adapter. An optional part makes two patterns. */
export function patternsOf(path: string): PathPattern[] {
  const plain = path.replace(CONSTRAINT, '$1');
  if (!OPTIONAL.test(plain)) return [plain.split('/').filter(Boolean).map(segmentOf)];
  return ['$1$2', ''].flatMap((part) => patternsOf(plain.replace(OPTIONAL, part)));
}

function segmentOf(source: string): Segment {
  if (source.includes('*')) return { kind: 'wildcard' };
  const [before = '', ...rest] = source
    .split(PARAMETER)
    .map((text) => text.replace(/\\|:(?=:)/g, '').toLowerCase());
  const after = rest.at(-1);
  return after === undefined
    ? { kind: 'text', text: before }
    : { kind: 'parameter', before, after };
}

/** The segments of a request's path. Case and empty segments are ignored, as routers can be told to. */
export function segmentsOf(url: string): string[] {
  const [path = ''] = url.split('?', 1);
  return decoded(path).toLowerCase().split('/').filter(Boolean);
}

function decoded(path: string): string {
  try {
    return path.includes('%') ? decodeURI(path) : path;
  } catch {
    return path;
  }
}

export function matches(pattern: PathPattern, segments: readonly string[]): boolean {
  for (const [index, expected] of pattern.entries()) {
    if (expected.kind === 'wildcard') return endsWith(segments, pattern.slice(index + 1));
    if (!fits(expected, segments[index])) return false;
  }
  return pattern.length === segments.length;
}

function endsWith(segments: readonly string[], end: PathPattern): boolean {
  return end.every((expected, index) => fits(expected, segments.at(index - end.length)));
}

function fits(expected: Segment, segment: string | undefined): boolean {
  if (segment === undefined || expected.kind === 'wildcard') return segment !== undefined;
  if (expected.kind === 'text') return segment === expected.text;
  return segment.startsWith(expected.before) && segment.endsWith(expected.after);
}

/** Sorts `/orders/export` before `/orders/:id.csv`, that before `/orders/:id`, and `/orders/*` last. */
export function bySpecificity(a: PathPattern, b: PathPattern): number {
  for (let index = 0; index < Math.max(a.length, b.length); index++) {
    const order = vaguenessOf(a[index]) - vaguenessOf(b[index]);
    if (order !== 0) return order;
  }
  return 0;
}

/** The end of a pattern comes before a wildcard, which may match nothing. */
function vaguenessOf(segment: Segment | undefined): number {
  if (!segment) return 3;
  if (segment.kind === 'parameter') return segment.before || segment.after ? 1 : 2;
  return segment.kind === 'text' ? 0 : 4;
}
