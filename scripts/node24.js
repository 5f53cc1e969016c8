import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import path from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);
const CACHE = path.resolve(import.meta.dirname, '../.cache');
const HOME = path.join(CACHE, 'node-24');
const BINARY = path.join(HOME, 'bin/node');

/**
 * The path of a Node 24 binary: this one, the one that NODE24 names, or else one installed into
 * `.cache/` on first use. It is no dependency, since it is large and runs on one platform.
 */
export async function node24() {
  if (process.versions.node.startsWith('24.')) return process.execPath;
  if (process.env.NODE24) return process.env.NODE24;
  if (!existsSync(BINARY)) await install();
  return BINARY;
}

/** Installs aside and then renames, so that a run which is cut short leaves no half a binary. */
async function install() {
  await mkdir(CACHE, { recursive: true });
  const aside = await mkdtemp(`${HOME}-`);
  try {
    await rename(await fromCondaForge(aside).catch(() => fromNpm(aside)), HOME);
  } catch (cause) {
    // Another process may have got there first.
    if (!existsSync(BINARY))
      throw new Error('Could not install Node 24. Set NODE24 to the path of one.', { cause });
  } finally {
    await rm(aside, { recursive: true, force: true });
  }
}

async function fromCondaForge(folder) {
  const prefix = path.join(folder, 'environment');
  const channel = ['--override-channels', '--channel', 'conda-forge'];
  await run('micromamba', [
    'create',
    '--yes',
    '--quiet',
    '--prefix',
    prefix,
    ...channel,
    'nodejs=24',
  ]);
  return prefix;
}

/** For a machine without micromamba. Only the second choice, since Node's makers do not publish it. */
async function fromNpm(folder) {
  const name = `node-${process.platform}-${process.arch}`;
  const flags = ['--no-save', '--ignore-scripts', '--no-audit', '--no-fund'];
  await run('npm', ['install', '--prefix', folder, ...flags, `${name}@24`]);
  return path.join(folder, 'node_modules', name);
}
