import fs from 'node:fs';
import { readExamples } from '../docs/examples.js';

it('shows in the manual exactly the example tests that run here', () => {
  const tests = ['service', 'application', 'pipeline', 'unbound'].map((name) =>
    fs.readFileSync(new URL(`example-${name}.spec.ts`, import.meta.url), 'utf8'),
  );
  expect(readExamples('docs/guide/testing.md').map(({ code }) => code)).toEqual(tests);
});
