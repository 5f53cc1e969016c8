import fs from 'node:fs';
import path from 'node:path';

export const ROOT = path.resolve(import.meta.dirname, '../..');

export const TUTORIAL = 'docs/guide/tutorial.md';

export interface Example {
  page: string;
  /** The line of the page on which the code starts, from 1. */
  line: number;
  code: string;
}

/** Matches every fenced block, so that a fence quoted inside a longer one is passed over. */
export const FENCE = /^[ \t]*(`{3,})(\w*).*\n([\s\S]*?)^[ \t]*\1`*[ \t\r]*$/gm;

export function findExamples(page: string, markdown: string): Example[] {
  return [...markdown.matchAll(FENCE)]
    .filter(([, , language]) => language === 'ts' || language === 'typescript')
    .map(({ index, 3: code }) => ({
      page,
      line: markdown.slice(0, index).split('\n').length + 1,
      code,
    }));
}

export function readExamples(page: string): Example[] {
  return findExamples(page, fs.readFileSync(path.join(ROOT, page), 'utf8'));
}

/** Paths from the repository's root, of the files under a folder that have an extension. */
export function filesIn(folder: string, extension: string): string[] {
  return fs
    .readdirSync(path.join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith(extension))
    .map((file) => path.join(folder, file))
    .sort();
}
