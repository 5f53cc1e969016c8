import type { z } from 'zod';
import type { ConfigProblem } from '../errors.js';
import { show } from '../util/show.js';
import { isObject } from '../util/values.js';
import { withFacts } from './problem-facts.js';
import { unknownOption } from './unknown-option.js';

type Issue = z.core.$ZodIssue;
type Path = readonly PropertyKey[];
/** `section` is the strategy whose options are each valid, but wrong together. */
type Mistake = [path: Path, message: string, facts?: { isOmission?: boolean; section?: Path }];

/** Gives the settings for `input`, or `undefined` after adding every mistake to `problems`. */
export function check<T>(
  schema: z.ZodType<T>,
  input: unknown,
  root: string,
  problems: ConfigProblem[],
): T | undefined {
  // Each schema runs a few times at most, too few to repay compiling it.
  const parsed = schema.safeParse(input, { reportInput: true, jitless: true });
  if (parsed.success) return parsed.data;

  const found = new Map<string, ConfigProblem>();
  for (const mistake of parsed.error.issues.flatMap((issue) => explain(issue, [], input))) {
    const [at, message, { isOmission, section } = {}] = mistake;
    const path = joinPath(root, at);
    const causes = section && [joinPath(root, section)];
    if (!found.has(path)) found.set(path, withFacts({ path, message }, { isOmission, causes }));
  }
  problems.push(...found.values());
  return undefined;
}

export function joinPath(root: string, path: Path): string {
  return path.reduce<string>((joined, key) => {
    if (typeof key === 'number') return `${joined}[${key}]`;
    return joined ? `${joined}.${String(key)}` : String(key);
  }, root);
}

function explain(issue: Issue, parent: Path, input: unknown): Mistake[] {
  const path = [...parent, ...issue.path];
  if (issue.code === 'unrecognized_keys') {
    const known = issue.message.split(' ');
    return issue.keys.map((key) => [[...path, key], unknownOption(key, known)]);
  }
  if (issue.code === 'custom' && issue.params?.sentence) {
    const section = issue.params.isOfSection ? { section: path.slice(0, 1) } : {};
    return [[path, issue.message, { isOmission: issue.params.isOmission === true, ...section }]];
  }
  if (issue.code === 'invalid_union') {
    // If a union member failed only on a nested key, the user meant that member: report its errors.
    const meant = issue.errors.find((issues) => issues.every(isDeep));
    if (meant) return meant.flatMap((inner) => explain(inner, path, input));
  }
  const expected = [...new Set(alternativesIn(issue).map(({ message }) => message))].join(', or ');
  return issue.input === undefined
    ? [[path, `is required; expected ${expected}`, { isOmission: true }]]
    : [
        [
          asWritten(path, input),
          `expected ${expected}, found ${show(issue.input)}${fixFor(issue)}`,
        ],
      ];
}

function isDeep(issue: Issue): boolean {
  return issue.path.length > 0 || issue.code === 'unrecognized_keys';
}

function alternativesIn(issue: Issue): Issue[] {
  return issue.code === 'invalid_union' ? issue.errors.flat().flatMap(alternativesIn) : [issue];
}

/** A field may know what a wrong value was meant to be. */
function fixFor(issue: Issue): string {
  for (const each of alternativesIn(issue)) {
    if (each.code !== 'custom') continue;
    const respell = each.params?.respell as ((value: unknown) => unknown) | undefined;
    const meant = respell?.(issue.input);
    if (meant !== undefined) return `; write ${show(meant)}`;
  }
  return '';
}

/** Cuts `path` back to what the user wrote, without the keys that expanding a shorthand added. */
function asWritten(path: Path, input: unknown): Path {
  let value = input;
  for (const [index, key] of path.entries()) {
    if (!isObject(value) || !(key in value)) return path.slice(0, index);
    value = value[key];
  }
  return path;
}
