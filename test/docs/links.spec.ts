import path from 'node:path';
import { filesIn } from './examples.js';
import { brokenLinks, readPage, relativeLinks } from './links.js';

const topics = filesIn('docs', '.md');

describe('the manual', () => {
  it.each(['README.md', ...topics])('has links and anchors that resolve in %s', (page) => {
    expect(brokenLinks(page, readPage(page))).toEqual([]);
  });

  it("lists every page in the README's table", () => {
    const rows = readPage('README.md').match(/^\|.*/gm) ?? [];
    expect(relativeLinks(rows.join('\n')).map(path.normalize).sort()).toEqual(topics);
  });

  it('is checked for missing files and headings, outside code', () => {
    const page = [
      '# `@nestjs/config`, again',
      '## Twice',
      '## Twice',
      '[a](#nestjsconfig-again) [b](#twice-1) [c](../README.md#limits) [d](https://example.com/#x)',
      '[e](#twice-2) [`f`](missing.md) ![g](missing.png) [h](../README.md#missing) [i](#comment)',
      '[j]: undefined.md',
      '`[k](in-a-span.md)`',
      '```sh',
      '# comment',
      '[l](in-a-block.md)',
      '```',
    ].join('\n');

    expect(brokenLinks('docs/broken.md', page)).toEqual([
      '#twice-2',
      'missing.md',
      'missing.png',
      '../README.md#missing',
      '#comment',
      'undefined.md',
    ]);
  });
});
