import { suggest } from '../util/suggest.js';

const RETRIES = ['retries', 'maxRetries', 'maxRetryCount', 'retryCount', 'numRetries', 'count'];
const ATTEMPTS = ['attempts', 'maxAttempts', 'numOfAttempts', 'tries', 'maxTries', 'times'];

/** What other libraries call our options, where spelling alone would not lead from one to the other. */
const OTHER_NAMES: readonly { names: readonly string[]; option: string; fix: string }[] = [
  { names: RETRIES, option: 'maxRetryAttempts', fix: 'did you mean maxRetryAttempts?' },
  {
    names: ATTEMPTS,
    option: 'maxRetryAttempts',
    fix: 'did you mean maxRetryAttempts? It leaves out the first attempt, so for 3 attempts write 2',
  },
  {
    names: [...RETRIES, ...ATTEMPTS, 'maxRetryAttempts'],
    option: 'retry',
    fix: 'did you mean retry: { maxRetryAttempts }? It counts the retries after the first attempt',
  },
];

/** Says what to write in place of `key`, in a group that has the options `known`. */
export function unknownOption(key: string, known: readonly string[]): string {
  const folded = key.replace(/[_-]/g, '').toLowerCase();
  const match = OTHER_NAMES.find(
    ({ names, option }) =>
      known.includes(option) && names.some((name) => name.toLowerCase() === folded),
  );
  return `unknown option; ${match?.fix ?? suggest(key, known)}`;
}
