import { readFileSync } from 'node:fs';

const read = (path) => readFileSync(new URL(`../../../${path}`, import.meta.url), 'utf8');
const namesIn = (text, pattern) => [...text.matchAll(pattern)].map(([, name]) => name).sort();

it('lists exactly the declared events in docs/reference/logging.md', () => {
  const [, declarations] = /interface ResilienceEventData \{(.*?)^\}/ms.exec(
    read('lib/core/events/events.ts'),
  );
  const declared = namesIn(declarations, /^ {2}'?([\w.]+)'?:/gm);
  expect(declared).toContain('Chaos.OnFault');
  expect(namesIn(read('docs/reference/logging.md'), /^\| `([A-Z][\w.]+)`/gm)).toEqual(declared);
});
