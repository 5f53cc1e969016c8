import fs from 'node:fs';
import ts from 'typescript';
import { typeErrors } from '../docs/type-errors.js';

const { exports } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
const entries = Object.keys(exports)
  .filter((entry) => !entry.endsWith('.json'))
  .map(
    (entry) =>
      ({ '.': 'lib/index.ts', './core': 'lib/core.ts' })[entry] ?? `lib/${entry.slice(2)}/index.ts`,
  );

/** Nest or the runtime calls these, and users do not. */
const HOOKS = /^(intercept|on(Module|Application)\w+|toJSON)$/;

/** Every exported function and decorator, and every public method of an exported class, by name. */
function callables(): Map<string, readonly ts.Declaration[]> {
  const program = ts.createProgram(entries, {
    module: ts.ModuleKind.NodeNext,
    noEmit: true,
    types: [],
  });
  const checker = program.getTypeChecker();
  const found = new Map<string, readonly ts.Declaration[]>();
  for (const entry of entries) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(entry));
    const exported = checker.getExportsOfModule(module);
    const from = entry === 'lib/index.ts' ? '' : `/${entry.split(/[/.]/)[1]}`;
    // The decorator of that name is its type too.
    const names = exported
      .filter(({ name }) => name !== 'Priority' || from === '/shedding')
      .map((it) => (checker.getAliasedSymbol(it).valueDeclaration ? it.name : `type ${it.name}`))
      .join(', ');
    if (from !== '/core')
      imports.push(`import { ${names} } from 'nestjs-resilience-pipelines${from}';`);
    for (const own of exported) {
      const symbol = own.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(own) : own;
      const declaration = symbol.valueDeclaration;
      if (!declaration) continue;
      if (checker.getTypeOfSymbol(symbol).getCallSignatures().length > 0) {
        found.set(own.name, symbol.declarations);
      }
      for (const member of ts.isClassDeclaration(declaration) ? declaration.members : []) {
        if (!ts.isMethodDeclaration(member) || !ts.isIdentifier(member.name) || !isPublic(member))
          continue;
        const name = `${own.name}.${member.name.text}`;
        if (!HOOKS.test(member.name.text)) found.set(name, [...(found.get(name) ?? []), member]);
      }
    }
  }
  return found;
}

const hasTag = (node: ts.Node, tag: string) =>
  ts.getJSDocTags(node).some(({ tagName }) => tagName.text === tag);

function isPublic(member: ts.MethodDeclaration): boolean {
  const isHidden =
    ts.getCombinedModifierFlags(member) & ts.ModifierFlags.NonPublicAccessibilityModifier;
  return !isHidden && !hasTag(member, 'internal');
}

/** What the examples take for granted. */
const GIVEN = `
  import { Get, type INestApplicationContext, Put } from '@nestjs/common';
  import { ConfigService } from '@nestjs/config';
  import type { HealthCheckService } from '@nestjs/terminus';
  import { Test } from '@nestjs/testing';
  import type { MeterProvider } from '@opentelemetry/api';
  import axios from 'axios';
  import { Observable, of } from 'rxjs';
  interface PoolClient { release(): void }
  declare class PricesService {}
  declare class AdminGuard { canActivate(): boolean }
  declare const app: INestApplicationContext, health: HealthCheckService, url: string, prompt: string;
  declare const pipeline: Pipeline, pipelines: PipelineProvider, builder: PipelineBuilder, clock: FakeClock;
  declare const control: ResilienceControl, manualControl: CircuitBreakerManualControl;
  declare const stock: HttpClient, indicator: ResilienceHealthIndicator;
  type Work = () => Promise<void>;
  declare const work: Work, charge: Work, reserve: Work, cancel: Work, sendReceipt: Work, queueForLater: Work;
  declare const complete: (prompt: string, signal: AbortSignal) => AsyncIterable<string>, show: (text: string) => void;
`;

const imports: string[] = [];
let all: ReturnType<typeof callables>;
beforeAll(() => void (all = callables()), 120_000);

it('compiles the examples in hover help', () => {
  const examples = [...all.values()]
    .flatMap((declarations) => declarations.flatMap((it) => ts.getJSDocTags(it)))
    .filter(({ tagName }) => tagName.text === 'example')
    .map(({ comment }) => ts.getTextOfJSDocComment(comment));
  // A decorator's is in backticks, or its `@` would begin another tag.
  const blocks = examples.map((code, at) =>
    code.startsWith('`')
      ? `export class E${at} { ${code.slice(1, -1)} }`
      : `export async function e${at}() { ${code} }`,
  );
  const code = [...imports, GIVEN, ...blocks].join('\n');
  expect(typeErrors([{ page: 'docs/hover-help.md', line: 1, code }])).toEqual([]);
}, 120_000);

it('gives every public function, method and decorator hover help with an example', () => {
  expect([...all.keys()]).toEqual(expect.arrayContaining(['Retry', 'runSaga', 'Pipeline.execute']));
  const bare = [...all].filter(
    ([, declarations]) => !declarations.some((it) => hasTag(it, 'example')),
  );
  expect(bare.map(([name]) => name)).toEqual([]);
}, 120_000);
