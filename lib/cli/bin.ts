#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { importModule, mainFor } from './choose-build.js';

const { stdout, stderr } = process;
const write = stdout.write.bind(stdout);
// What a loaded module prints must not end up inside the JSON.
stdout.write = stderr.write.bind(stderr);
for (const stream of [stdout, stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    // A reader such as `head` may leave early.
    if (error.code !== 'EPIPE') throw error;
  });
}

const manifest = new URL('../../../package.json', import.meta.url);
const args = process.argv.slice(2);
const main = await mainFor(args);
const code = await main(args, {
  out: (text) => void write(text),
  err: (text) => void stderr.write(text),
  isInteractive: stderr.isTTY,
  env: process.env,
  importModule,
  version: () => (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version,
});

// A loaded module may hold the process open, so exit, but only once the pipes have taken everything.
await new Promise((resolve) => write('', resolve));
await new Promise((resolve) => stderr.write('', resolve));
process.exit(code);
