import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from '../../docs/examples.js';
import { copyCheckout, runFor, temporaryFolder } from '../workspace.js';

export const readJson = (...file: string[]) =>
  JSON.parse(fs.readFileSync(path.join(...file), 'utf8'));
export const manifest = readJson(ROOT, 'package.json');
export const NAME: string = manifest.name;
export const entryPoints = Object.keys(manifest.exports)
  .filter((subpath) => !subpath.endsWith('.json'))
  .map((subpath) => path.posix.join(NAME, subpath));

/** Only there to end a program that hangs: installing on a cold, slow machine takes minutes. */
export const run = runFor(15 * 60_000);
export const node = (cwd: string, ...args: string[]) => run(cwd, process.execPath, ...args);
export const tool = (file: string) => path.join(ROOT, 'node_modules', file);

/** With INSTALL_DIR set, the projects stay there, and the next run installs only what changed. */
const KEPT = process.env.INSTALL_DIR && path.resolve(process.env.INSTALL_DIR);
export const folder = KEPT || temporaryFolder();

export function cleanUp(): void {
  if (!KEPT) fs.rmSync(folder, { recursive: true, force: true });
}

function once<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () => (made ??= make());
}

export function freshCheckout(name: string): string {
  fs.rmSync(path.join(folder, name), { recursive: true, force: true });
  return copyCheckout(path.join(folder, name));
}

/** Packs the checkout, unless INSTALL_TARBALL names a tarball to check in its place. */
export const tarball = once(async () => {
  if (process.env.INSTALL_TARBALL) return path.resolve(process.env.INSTALL_TARBALL);
  const checkout = freshCheckout('checkout');
  const [{ filename }] = JSON.parse(await run(checkout, 'npm', 'pack', '--json'));
  return path.join(checkout, filename);
});

/** At the version that this checkout has. */
const ours = (name: string) => `${name}@${readJson(tool(name), 'package.json').version}`;

function nest(major: number): string[] {
  const parts = ['common', 'core', 'platform-express', 'testing'].map((part) => `@nestjs/${part}`);
  const shared = ['rxjs', '@types/node'].map(ours);
  if (major === 12) return [...parts.map(ours), ...shared, ours('reflect-metadata')];
  const reflect = major === 10 ? 'reflect-metadata@0.1' : ours('reflect-metadata');
  return [...parts.map((part) => `${part}@${major}`), ...shared, reflect, 'typescript@5'];
}

const NPM_FLAGS = ['--prefer-offline', '--no-audit', '--no-fund', '--no-package-lock'];

function emptyProject(name: string, type = 'commonjs'): string {
  const home = path.join(folder, name);
  fs.mkdirSync(home, { recursive: true });
  fs.writeFileSync(path.join(home, 'package.json'), JSON.stringify({ private: true, type }));
  return home;
}

/** A user's project, installed on first use. Resolves to its folder. */
export function project(name: string, major: number, extras: string[] = [], source = tarball) {
  return once(async () => {
    const home = emptyProject(name, major === 12 ? 'module' : 'commonjs');
    // In a kept project, npm would take a new tarball of the same version for the old one.
    for (const stale of [`node_modules/${NAME}`, 'node_modules/.package-lock.json']) {
      fs.rmSync(path.join(home, stale), { recursive: true, force: true });
    }
    const flags = [...NPM_FLAGS];
    // A git dependency is built by its `prepare` script.
    if (source === tarball) flags.push('--ignore-scripts');
    await run(home, 'npm', 'install', ...flags, await source(), ...nest(major), ...extras);
    return home;
  });
}

export const nest10 = project('nest10', 10);
export const nest11 = project('nest11', 11, ['@swc/core@1']);
export const nest12 = project('nest12', 12);

/** With the optional peers that an entry point cannot load or type-check without. */
export const nest10WithPeers = project('nest10-peers', 10, [
  '@opentelemetry/api@1.9.0',
  '@nestjs/terminus@10',
  'ioredis@5',
]);
export const nest12WithPeers = project(
  'nest12-peers',
  12,
  ['@opentelemetry/api', '@nestjs/terminus', 'ioredis'].map(ours),
);

export const nest12WithValkey = project('nest12-valkey', 12, [ours('iovalkey')]);

/** Programs that the checkout lacks, kept where no project can resolve them. */
export const tools = once(async () => {
  const home = emptyProject('tools');
  const packages = ['pnpm@10', 'webpack@5', 'webpack-node-externals@3'];
  await run(home, 'npm', 'install', ...NPM_FLAGS, '--ignore-scripts', ...packages);
  return home;
});

/** pnpm lets a package see only what it declares. */
export const pnpmWithPeer = once(async () => {
  const home = emptyProject('pnpm');
  const [toolsHome, packed] = await Promise.all([tools(), tarball()]);
  const pnpm = path.join(toolsHome, 'node_modules/pnpm/bin/pnpm.cjs');
  const flags = ['--prefer-offline', '--ignore-scripts', '--config.hoist=false'];
  await node(
    home,
    pnpm,
    'add',
    ...flags,
    packed,
    ...nest(11),
    '@nestjs/microservices@11',
    'vitest@3',
  );
  return home;
});

/** Side by side. A project that fails to install fails only the checks that use it. */
export async function installAll(): Promise<void> {
  const projects = [
    nest10,
    nest11,
    nest12,
    nest10WithPeers,
    nest12WithPeers,
    nest12WithValkey,
    pnpmWithPeer,
  ];
  await Promise.allSettled(projects.map((install) => install()));
}

/** The project's own compiler if it has one, and otherwise this checkout's. */
export function tsc(home: string, ...args: string[]): Promise<string> {
  const own = path.join(home, 'node_modules/typescript/bin/tsc');
  // TypeScript 7 no longer has the old way of resolving modules.
  const ours = args.includes('node10') ? 'typescript' : 'typescript7';
  const compiler = fs.existsSync(own) ? own : tool(`${ours}/bin/tsc`);
  return node(home, compiler, '--strict', '--target', 'es2022', '--types', 'node', ...args);
}

export const DECORATORS = ['--experimentalDecorators', '--emitDecoratorMetadata'];
export const NODENEXT = ['--module', 'nodenext'];

export const APP = path.join(import.meta.dirname, 'app');
const sourcesIn = (from: string) => fs.readdirSync(from).filter((file) => file.endsWith('.ts'));
export const SOURCES = sourcesIn(APP);
export const PASSED = /^3 steps passed on Node/;

const compiled = new Map<string, Promise<string>>();

/** Copies the application, and the files in `more`, to a project and compiles them to `out`, once. */
export async function compile(home: string, modules: string[], ...more: string[]): Promise<void> {
  if (!compiled.has(home)) {
    const folders = [APP, ...more];
    for (const from of folders) fs.cpSync(from, home, { recursive: true });
    const flags = [...modules, ...DECORATORS, '--skipLibCheck', '--outDir', 'out'];
    compiled.set(home, tsc(home, ...flags, ...folders.flatMap(sourcesIn)));
  }
  await compiled.get(home);
}
