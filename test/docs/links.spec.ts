import path from 'node:path';
import { filesIn } from './examples.js';
import { brokenLinks, readPage, relativeLinks, SHIPPED } from './links.js';

const topics = filesIn('docs', '.md');
const atRoot = ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'SECURITY.md'];
const shipped = SHIPPED.filter((file) => file.endsWith('.md'));

describe('the manual', () => {
  it.each([...atRoot, ...topics])('has links and anchors that resolve in %s', (page) => {
    expect(brokenLinks(page, readPage(page))).toEqual([]);
  });

  it.each(shipped)('links only to what the package ships in %s', (page) => {
    const targets = relativeLinks(readPage(page))
      .map((link) => link.split('#')[0])
      .map((file) => (file ? path.join(path.dirname(page), file) : page));
    expect(targets.filter((file) => !SHIPPED.includes(file))).toEqual([]);
  });

  it("lists every page in the README's table", () => {
    const rows = readPage('README.md').match(/^\|.*/gm) ?? [];
    expect(relativeLinks(rows.join('\n')).map(path.normalize).sort()).toEqual(
      topics.filter((page) => shipped.includes(page)),
    );
  });

  it('is checked for missing files and headings, outside code', () => {
    const page = [
      '# `@nestjs/config`, again',
      '## Twice',
      '## Twice',
      '[a](#nestjsconfig-again) [b](#twice-1) [c](../README.md#cost-and-limits) [d](https://example.com/#x)',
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
