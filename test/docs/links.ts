import fs from 'node:fs';
import path from 'node:path';
import { FENCE, filesIn, ROOT } from './examples.js';

const CODE_SPAN = /(`+).+?\1/g;
const HEADING = /^#{1,6} +(.+)$/gm;
/** The target of an inline link or image, or of a link's definition. */
const TARGET = /\]\(\s*<?([^\s)>]+)|^ {0,3}\[[^\]]+\]: +<?([^\s>]+)/gm;
const ELSEWHERE = /^([a-z][a-z\d+.-]*:|\/\/)/i;

/** The files that the package has for people to read. */
export const SHIPPED = [
  ...['CHANGELOG.md', 'LICENSE', 'README.md', 'SECURITY.md'],
  ...filesIn('docs', '').filter((file) => path.extname(file) && file !== 'docs/architecture.md'),
];

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(markdown: string): Set<string> {
  const anchors = new Set<string>();
  for (const [, heading] of markdown.replace(FENCE, '').matchAll(HEADING)) {
    const slug = heading
      .trim()
      .toLowerCase()
      .replace(/\]\(.*?\)|[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

export function readPage(page: string): string {
  return fs.readFileSync(path.join(ROOT, page), 'utf8');
}

export function relativeLinks(markdown: string): string[] {
  return [...markdown.replace(FENCE, '').replace(CODE_SPAN, '').matchAll(TARGET)]
    .map(([, inline, defined]) => inline ?? defined)
    .filter((link) => !ELSEWHERE.test(link));
}

/** The page's links that lead to no file of the repository, or to no heading in it. */
export function brokenLinks(page: string, markdown: string): string[] {
  return relativeLinks(markdown).filter((link) => {
    const [file, anchor] = link.split('#').map(decodeURIComponent);
    if (!file) return !anchorsOf(markdown).has(anchor);
    const target = path.join(path.dirname(page), file);
    if (target.startsWith('..') || !fs.existsSync(path.join(ROOT, target))) return true;
    return Boolean(anchor) && target.endsWith('.md') && !anchorsOf(readPage(target)).has(anchor);
  });
}
