import fs from 'node:fs';
import path from 'node:path';
import { filesIn, findExamples, readExamples, ROOT, TUTORIAL } from './examples.js';
import { typeErrors } from './type-errors.js';

// The tutorial's examples import one another, so its own spec compiles them as a project.
const pages = ['README.md', ...filesIn('docs', '.md')].filter((page) => page !== TUTORIAL);
const typeTests = filesIn('test/types', '.ts');

const BROKEN_PAGE = [
  '# A page with mistakes',
  '```ts',
  "import { createPipeline } from 'nestjs-resilience-pipelines';",
  'createPipeline({ timeout: [] });',
  '```',
  '```sh',
  'not TypeScript',
  '```',
  '- In a list, and leaning on the block above:',
  '  ```ts',
  '  createPipeline({});',
  '  ```',
].join('\n');

let errors: string[];
const errorsIn = (page: string) => errors.filter((error) => error.startsWith(`${page}:`));

// All at once, because loading Nest's types takes far longer than checking an example.
beforeAll(() => {
  errors = typeErrors([
    ...pages.flatMap(readExamples),
    ...typeTests.map((page) => ({
      page,
      line: 1,
      code: fs.readFileSync(path.join(ROOT, page), 'utf8'),
    })),
    ...findExamples('broken.md', BROKEN_PAGE),
  ]);
}, 180_000);

describe('the manual', () => {
  it.each(pages)('has examples that compile in %s', (page) => {
    expect(errorsIn(page)).toEqual([]);
  });

  it('is checked block by block, with mistakes reported by page and line', () => {
    expect(errorsIn('broken.md')).toEqual([
      expect.stringMatching(/^broken\.md:4: /),
      "broken.md:11: Cannot find name 'createPipeline'.",
    ]);
  });
});

describe('the public types', () => {
  it.each(typeTests)('accept and refuse what %s expects', (file) => {
    expect(errorsIn(file)).toEqual([]);
  });
});
