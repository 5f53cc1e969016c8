// Bundles lib/dashboard/page/browser/ into strings in lib/dashboard/page/bundle.ts. Strings reach
// the browser unchanged through any compiler, coverage tool or bundler, and need no file at run time.
// With --check it writes nothing, and fails if bundle.ts is out of date.
import fs from 'node:fs';
import path from 'node:path';
import { buildSync } from 'esbuild';

const PAGE = path.resolve(import.meta.dirname, '../lib/dashboard/page');
const BUNDLE = path.join(PAGE, 'bundle.ts');

function bundle(entry) {
  const { outputFiles } = buildSync({
    entryPoints: [path.join(PAGE, 'browser', entry)],
    bundle: true,
    minify: true,
    write: false,
    target: ['chrome111', 'firefox115', 'safari16.4'],
  });
  return outputFiles[0].text.trim();
}

const parts = {
  MARKUP: fs.readFileSync(path.join(PAGE, 'browser/body.html'), 'utf8').replace(/\s+/g, ' '),
  STYLE: bundle('styles/index.css'),
  SCRIPT: bundle('main.js'),
};
const source = [
  '// Generated from browser/ by `node scripts/build-page.js`. Do not edit.\n',
  ...Object.entries(parts).map(
    ([name, text]) =>
      `// prettier-ignore\nexport const ${name}: string = ${JSON.stringify(text)};\n`,
  ),
].join('\n');

if (!process.argv.includes('--check')) {
  fs.writeFileSync(BUNDLE, source);
} else if (fs.readFileSync(BUNDLE, 'utf8') !== source) {
  console.error('lib/dashboard/page/bundle.ts is out of date. Run: node scripts/build-page.js');
  process.exitCode = 1;
}
