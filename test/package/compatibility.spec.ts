import fs from 'node:fs';
import path from 'node:path';
import { breaksBetween } from '../../scripts/api/breaks.js';
import { snapshotOf } from '../../scripts/api/snapshot.js';
import { ROOT } from '../docs/examples.js';
import { temporaryFolder } from './workspace.js';

const folder = fs.realpathSync(temporaryFolder());
afterAll(() => fs.rmSync(folder, { recursive: true }));

/** Takes the snapshot of a package whose entry points are `index` and, if it is given, `extra`. */
function snapshot(files: Record<string, string>): string {
  const root = fs.mkdtempSync(path.join(folder, 'package-'));
  const entry = (name) => ({ import: { types: `./dist/${name}.d.ts` } });
  const exports = { '.': entry('index'), './extra': files.extra && entry('extra') };
  fs.writeFileSync(path.join(root, 'package.json'), JSON.stringify({ type: 'module', exports }));
  fs.mkdirSync(path.join(root, 'dist'));
  for (const [name, text] of Object.entries(files)) {
    fs.writeFileSync(path.join(root, 'dist', `${name}.d.ts`), `${text}\nexport {};`);
  }
  return snapshotOf(root);
}

const between = (before, after) => breaksBetween(snapshot(before), snapshot(after));

/** `«a→b»` in a declaration stands for `a` in the release and `b` after it. */
const sides = (text: string) => ['$1', '$2'].map((side) => text.replace(/«(.*?)→(.*?)»/g, side));

function breaksIn(declarations: string): string[] {
  const [before, after] = sides(`export ${declarations}`);
  return between({ index: before }, { index: after });
}

const EVENTS = `type ResilienceEvent = { name: 'A' } | { name: 'B'; n: number }`;

describe('the comparison with a release', () => {
  // prettier-ignore
  it.each([
    ['const a: 1«, b: 2→»', "b: is no longer exported from '.'"],
    ['«type→const» A«=→:» 1', 'A: is no longer a type'],
    ['class A { «b(): void→» }', 'A.b: is gone'],
    ['class A { «→private »b(): void }', 'A.b: is gone'],
    ['class A { «→protected »b(): void }', 'A.b: is no longer public'],
    ['class A { «static b(): void→» }', 'A.b: is gone'],
    ['class A { «→readonly »b: 1 }', 'A.b: became read-only'],
    ['class A { «→private »constructor() }', 'A.constructor(): is no longer public'],
    ['class A { constructor(b: { c«?→»: 1 }) }', 'A.constructor(b).c: became required'],
    ['«→abstract »class A {}', 'A: became abstract'],
    ['abstract class A { «→abstract b: 1» }', 'A.b: is new, and required'],
    ['class A {} export class B «extends A→» {}', 'B: no longer extends A'],
    ['class A { b(c: string« | number→»): void }', 'A.b(c): no longer accepts number'],
    ['interface AOptions { a?: 1; «b?: 2→» }', 'AOptions.b: is gone'],
    ['interface AOptions { a«?→»: 1 }', 'AOptions.a: became required'],
    ['interface AOptions { «→a: 1» }', 'AOptions.a: is new, and required'],
    ["interface AOptions { a?: 'x'« | 'y'→» }", 'AOptions.a: no longer accepts "y"'],
    ['interface AOptions { a?: «number→1 | 2» }', 'AOptions.a: no longer accepts number'],
    ['interface AOptions { a?: 1« | undefined→» }', 'AOptions.a: no longer accepts undefined'],
    ['interface AOptions { a: «readonly →»1[] }', 'AOptions.a: was readonly 1[], and is now 1[]'],
    ['interface AOptions { a?: B[] | false } interface B { «c?: 1→» }', 'AOptions.a.c: is gone'],
    ['interface AOptions { a?: AOptions; b?: B } interface B { b?: B; «c?: 1→» }', 'AOptions.b.c: is gone'],
    ['interface AOptions { on?: (a: { b: 1; «c: 2→» }) => void }', 'AOptions.on(a).c: is gone'],
    ['interface AOptions { on?: (a: 1«, b: 2→») => void }', 'AOptions.on(b): is gone'],
    ['interface AOptions { on(a: 1«→ | null»): void }', 'AOptions.on(a): may now also be null'],
    ['interface AOptions { on(): 1« | 2→» }', 'AOptions.on(): no longer accepts 2'],
    ['interface Clock { now(): number; «→sleep(): void» }', 'Clock.sleep: is new, and required'],
    ['interface Strategy { a(): void; «→a(b: 1): 1» }', 'Strategy.a: has a new signature to implement'],
    ['interface AContext { a«→?»: 1 }', 'AContext.a: became optional'],
    ['interface AContext { a: «number→string» }', 'AContext.a: was number, and is now string'],
    ['interface AContext { «[key: string]: 1→» }', 'AContext[string]: is gone'],
    ['type Duration = number« | `${number}s`→»', 'Duration: no longer accepts `${number}s`'],
    ["type State = 'a' | 'b'«→ | 'c'»", 'State: may now also be "c"'],
    ["function f(): 'a'« | 'b'→»", 'f(): no longer includes "b"'],
    ['function f(): Promise<1«→ | undefined»>', 'f(): may now also be undefined'],
    ['function f(): «URL→Date»', 'f(): was URL, and is now Date'],
    ['function f(): { ok: true }«→ | null»', 'f(): may now also be null'],
    ['function f(«a?: 1→»): void', 'f(a): is gone'],
    ['function f(a«?→»: 1 | undefined): void', 'f(a): is now required'],
    ['function f(«→a: 1»): void', 'f(a): is now required'],
    ['function f(«...a: 1[]→a?: 1»): void', 'f(a): is gone'],
    ['function f(a: 1): void; «export function f(a: 2): void→»', 'f(a): was 2, and is now 1'],
    ['function f«<T>→»(): void', 'f<T>: is gone'],
    ['function f<T«→, U»>(): void', 'f<U>: is new, and has no default'],
    ['function f<T«→ extends string»>(a: T): T', 'f<T>: was unknown, and is now string'],
    ['function f<T, U>(a: T, b: U): «T→U»', 'f(): was T, and is now U'],
    ['function f<K extends string>(): Record<K, { «a: 1→» }>', 'f().a: is gone'],
    ['function f<T>(a: T & (T extends «1→2» ? 3 : 4)): void', 'f(a): was 1, and is now 2'],
    ['interface AOptions«<T = 1>→» {}', 'AOptions<T>: is gone'],
    ['interface AOptions<T« = 1→»> {}', 'AOptions<T>: lost its default'],
    [`${EVENTS}« | { name: 'C' }→»`, 'ResilienceEvent[C]: no longer includes C'],
    [`${EVENTS} | { name: 'C'; «d: 1→» }`, 'ResilienceEvent[C].d: is gone'],
  ])('refuses %s', (declarations, message) => {
    expect(breaksIn(declarations)).toEqual([message]);
  });

  it.each([
    'const a: 1«→, b: 2»',
    'class A { private «a→b»; #private; c(d: A): this; «→e(): void; static f: 1» }',
    'class A { constructor(a?: { b?: 1; «→c?: 2» }) }',
    'class A «→extends B» { «a: 1→» } declare class B { a: 1 }',
    'interface AOptions { a?: 1; «→b?: 2» }',
    'interface AOptions { a«→?»: 1 }',
    'interface AOptions { a?: number«→ | string» } export function f(a: AOptions): AOptions',
    'interface AOptions«→<T = unknown>» { a?: «unknown→T» }',
    'interface AOptions { on?: (a: { b: 1; «→c: 2» }«→, d: 3») => 1«→ | Promise<1>» }',
    'interface AContext { a: 1; «→b: 2» } export type Next = (context: AContext) => void',
    'interface Clock { now(): number; «→sleep?(): void» }',
    'type Duration = number | «`${number}s`→string»',
    'function f(a: 1«→, b?: 2, ...c: 3[]»): void',
    'function f(«a→b»: «1→unknown»): «void→1»',
    'function f(a: «→readonly »1[]): 1« | undefined→»',
    'function f(a: 1): 1; «→export function f<T>(a: T): T»',
    'function f<«T→U» extends 1«→ | 2, V = 1»>(a: «T→U»): Promise<«T→U»>',
    'function f«→<T extends string>»(a: «string→T»): void',
    'function f(a: «B→C»): void; interface «B→C» { next?: «B→C» }',
    `${EVENTS}«→ | { name: 'C' }»`,
    `${EVENTS} | { name: 'C'; «→d: 1» }`,
  ])('allows %s', (declarations) => {
    expect(breaksIn(declarations)).toEqual([]);
  });

  it('allows a new entry point, and refuses the loss of one', () => {
    const one = { index: 'export const a: 1' };
    const two = { ...one, extra: 'export const b: 2' };

    expect(between(one, two)).toEqual([]);
    expect(between(two, one)).toEqual(["entry point './extra': is gone"]);
  });

  it.each([
    "export type { A } from './a.js'",
    "export type * from './a.js'",
    "export { A } from './types.js'",
  ])('refuses a value that became `%s`', (index) => {
    const files = { a: 'export class A {}', types: "export type { A } from './a.js'" };

    expect(between({ ...files, index: "export * from './a.js'" }, { ...files, index })).toEqual([
      "A: is exported from '.' only as a type",
    ]);
  });

  it('follows declarations that move, whatever they are called and however they are imported', () => {
    const before = { index: 'export function f(a: { a?: 1 }, b: { b?: 2 }, c: URL): void' };
    const after = (member) => ({
      index: "export { g as f } from './g.js'",
      g: `import * as a from './a.js';
          export function g(a: a.URL, b: import('./b.js').URL, c: URL): void`,
      a: 'export interface URL { a?: 1 }',
      b: `export interface URL { ${member} }`,
    });

    expect(between(before, after('b?: 2'))).toEqual([]);
    expect(between(before, after(''))).toEqual(['f(b).b: is gone']);
  });

  it('stops at a name that does not resolve, which would match anything', () => {
    expect(() => breaksIn('function f(a: «1→Missing»): void')).toThrow(
      /Cannot find name 'Missing'/,
    );
  });
});

describe('the API of 0.1.0', () => {
  const released = fs.readFileSync(path.join(ROOT, 'test/package/released/0.1.0.txt'), 'utf8');

  function breaksAfter(...edits: string[]): string[] {
    const edited = edits.map(sides).reduce((text, [from, to]) => {
      expect(text).toContain(from);
      return text.replaceAll(from, () => to);
    }, released);
    return breaksBetween(released, edited);
  }

  it('may grow', () => {
    const breaks = breaksAfter(
      'shouldHandle?: ShouldHandle<T>;«→ ignore?: ShouldHandle<T>;»',
      'interface ShouldHandleArguments<T = unknown> {«→ readonly byDefault: boolean;»',
      'interface ResilienceContext {«→ readonly deadline: number;»',
      'interface ResilienceEventData {«→ OnNew: { count: number };»',
      'OnRetry: {«→ reason: string;»',
      'OnBulkheadRejected: «object→{ reason: string }»',
      'class Pipeline {«→ iterate<T>(fn: () => AsyncIterable<T>): AsyncIterable<T>;»',
      'readonly code = "BULKHEAD_FULL";«→ readonly reason: string;»',
      'constructor({ pipeline }?: Origin«→ & { reason?: string }»)',
      'interface ResilienceDecorator {«→ (target: abstract new () => unknown): void;»',
      'Returning<Observable<unknown>«→ | AsyncIterable<unknown>»>',
      'type Duration = «→string | »',
      'maxRetryAttempts?: number«→ | string»',
      '«Awaitable→MaybePromise»',
    );

    expect(breaks).toEqual([]);
  });

  it('may not shrink', () => {
    const breaks = breaksAfter(
      '«useJitter?: boolean;→»',
      '«readonly halfOpenAttempts: number;→»',
      'interface Clock {«→ sleep(): void;»',
      'implements Clock {«→ sleep(): void;»',
      '«OnReload: object;→»',
      'interface StrategyExecutor {«→ close(): void;»',
      'interface ChaosManager {«→ seed(): number;»',
      'type Severity = «→"Trace" | »',
      'list(): string[]«→ | undefined»',
    );

    expect(breaks.sort()).toEqual([
      'BreakDurationArguments.halfOpenAttempts: is gone',
      'ChaosManager.seed: is new, and required',
      'Clock.sleep: is new, and required',
      'PipelineProvider.list(): may now also be undefined',
      'RecordedEvents.named()[OnReload]: no longer includes OnReload',
      'RecordedEvents.named<Name>: no longer accepts "OnReload"',
      'ResilienceEventData.OnReload: is gone',
      'ResilienceEvent[OnReload]: no longer includes OnReload',
      'RetryOptions.useJitter: is gone',
      'Severity: may now also be "Trace"',
      'StrategyExecutor.close: is new, and required',
      'StrategyHost.emit<Name>: no longer accepts "OnReload"',
    ]);
  });
});
