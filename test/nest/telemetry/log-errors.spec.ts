import { errorWith, thrower } from '../../support/calls.js';
import { running } from '../../support/config.js';
import { ourLogs } from '../../support/nest.js';

/** How the line of a retry shows each error. */
async function shown(...errors: unknown[]) {
  const retry = { maxRetryAttempts: 1, delay: 0, shouldHandle: () => true };
  const { get } = await running({
    pipelines: Object.fromEntries(errors.map((_, at) => [`p${at}`, { retry }])),
  });
  for (const [at, error] of errors.entries()) await get(`p${at}`).executeOutcome(thrower(error));
  return ourLogs()
    .filter(({ message }) => message.startsWith('OnRetry'))
    .map(({ message }) => message.split(' error=')[1])
    .map((text) => (text.startsWith('"') ? JSON.parse(text) : text));
}

async function expectShown(...rows: [unknown, string][]) {
  expect(await shown(...rows.map(([error]) => error))).toEqual(rows.map(([, text]) => text));
}

const coded = (code, cause?) => errorWith({ code, cause });

describe('an error in the log', () => {
  it('has no credential that its message quotes', () =>
    expectShown(
      [
        new Error('GET https://user:secret@bank/pay failed'),
        'Error: GET https://…@bank/pay failed',
      ],
      [new Error('GET /pay?key=secret&a=1 failed'), 'Error: GET /pay?… failed'],
      [
        new Error('"Bearer se\ncret" is an invalid header value'),
        'Error: "…" is an invalid header value',
      ],
      [new Error('is "bank" down? mail a@b'), 'Error: is "bank" down? mail a@b'],
    ));

  it('has its status, or else its code', () =>
    expectShown(
      [errorWith({ status: 503, code: 'BUSY' }), 'Error (503): failed'],
      [coded('BUSY'), 'Error (BUSY): failed'],
      [coded(11000), 'Error (11000): failed'],
      [coded({ token: 'secret' }), 'Error: failed'],
    ));

  it('has the deepest code of its causes, if that is another and only a code', () =>
    expectShown(
      [
        coded('MAIL', coded('OUTER', coded('EPIPE', new Error()))),
        'Error (MAIL, cause EPIPE): failed',
      ],
      [coded('EPIPE', coded('EPIPE')), 'Error (EPIPE): failed'],
      [coded(undefined, coded(14)), 'Error (cause 14): failed'],
      [
        coded(undefined, new DOMException('', 'TimeoutError')),
        'Error (cause TimeoutError): failed',
      ],
      [coded(undefined, coded('Bearer secret')), 'Error: failed'],
      [coded(undefined, coded(['EPIPE'])), 'Error: failed'],
    ));

  it('has three codes from the first ten errors of an AggregateError', () => {
    const all = (codes) => new AggregateError(codes.map((code) => coded(code)));
    return expectShown(
      [all(['A', 'A', undefined, 'B', 'C', 'D']), 'AggregateError (cause A,B,C)'],
      [all([...Array(10).fill('A'), 'B']), 'AggregateError (cause A)'],
    );
  });

  it('may be anything that can be thrown', () =>
    expectShown(
      ['down', 'down'],
      [() => 'secret', 'a function'],
      [{ name: 7, message: { token: 'secret' } }, 'an object'],
      [new RangeError(), 'RangeError'],
      [Object.defineProperty({}, 'message', { get: thrower(new Error()) }), 'an unreadable object'],
    ));
});
