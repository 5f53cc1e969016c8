import { mistakes, start, strategiesOf } from '../support/nest.js';

const prefixed = (variables) =>
  Object.fromEntries(
    Object.entries(variables).map(([key, text]) => [`RESILIENCE__PAY__${key}`, text]),
  );

async function read(env, name = 'pay') {
  const app = await start({ env, pipelines: { [name]: { bulkhead: true } } });
  return Object.fromEntries(strategiesOf(app, name).map(({ kind, options }) => [kind, options]));
}

describe('the environment', () => {
  it.each([
    [{ RETRY__MAX_RETRY_ATTEMPTS: '5' }, { retry: { maxRetryAttempts: 5 } }],
    [{ Retry__MaxRetryAttempts: ' "5"\r' }, { retry: { maxRetryAttempts: 5 } }],
    [{ RETRY__USE_JITTER: '1' }, { retry: { useJitter: true } }],
    [{ RETRY__DELAY: '1s,2 seconds' }, { retry: { delay: [1000, 2000] } }],
    [{ RETRY__DELAY: '[100,200]' }, { retry: { delay: [100, 200] } }],
    [{ RETRY__DELAY: '["1s", "2s"]' }, { retry: { delay: [1000, 2000] } }],
    [{ RETRY__DELAY__1: '2s', RETRY__DELAY__0: '1s' }, { retry: { delay: [1000, 2000] } }],
    [{ RETRY__SHOULD_HANDLE: '502,503, EPIPE' }, { retry: { shouldHandle: [502, 503, 'EPIPE'] } }],
    [{ RETRY: '{"Delay": "1s"}', RETRY__NAME: 'r' }, { retry: { delay: 1000 } }],
    [{ RETRY__DELAY: '1s', RETRY: 'on' }, { retry: { delay: 1000 } }],
    [{ TIMEOUT__NAME: 't', TIMEOUT: '00:00:02' }, { timeout: { timeout: 2000, name: 't' } }],
    [{ FALLBACK__VALUE: '{"Items": []}' }, { fallback: { value: { Items: [] } } }],
    [{ FALLBACK__VALUE: 'try later' }, { fallback: { value: 'try later' } }],
    [{ FALLBACK__VALUE: '""' }, { fallback: { value: '' } }],
    [
      { CHAOS__LATENCY: '[{"value": "1 s"}]' },
      { chaos: { latency: { choices: [{ value: 1000 }] } } },
    ],
    [
      { CHAOS__FAULT__CHOICES__0__VALUE__STATUS: '503' },
      { chaos: { fault: { choices: [{ value: { status: 503 } }] } } },
    ],
    [{ BULKHEAD__PERMIT_LIMIT: '' }, { bulkhead: { permitLimit: 1000 } }],
  ])('reads %j', async (variables, expected) => {
    expect(await read(prefixed(variables))).toMatchObject(expected);
  });

  it('removes a strategy that is set to false', async () => {
    expect(await read(prefixed({ BULKHEAD: 'False' }))).toEqual({});
  });

  it('orders more than ten numbered items by number', async () => {
    const delays = Array.from({ length: 12 }, (_, i) => i);
    const variables = Object.fromEntries(delays.map((i) => [`RETRY__DELAY__${i}`, `${i}`]));
    expect((await read(prefixed(variables))).retry.delay).toEqual(delays);
  });

  it.each(['card-api', 'card.api', 'cardApi'])('reaches a pipeline named %s', async (name) => {
    expect((await read({ RESILIENCE__CARD_API__TIMEOUT: '5' }, name)).timeout.timeout).toBe(5);
  });

  it("leaves others' variables alone", async () => {
    expect(Object.keys(await read({ RESILIENCE_SERVICE_HOST: 'a', A__B: 'c' }))).toEqual([
      'bulkhead',
    ]);
  });

  it.each([
    [{ RETRY__MAX_RETRY: '3' }, /unknown option; did you mean MAX_RETRY_ATTEMPTS/],
    [{ RETRY_DELAY: '3' }, /two underscores/],
    [{ RETRY__: '3' }, /expected RESILIENCE__<PIPELINE>__<OPTION>/],
    [{ RETRY__CONSTRUCTOR: '3' }, /unknown option/],
    [{ RETRY__DELAY: 'soon' }, /retry.delay: expected a duration/],
    [{ RETRY__DELAY: '1,500' }, /ambiguous/],
    [{ RETRY__DELAY__1: '1s' }, /item 0 is missing/],
    [{ RETRY: '{"delay":' }, /expected valid JSON/],
    [{ RETRY: '{"__proto__": {"delay": 1}}' }, /__proto__: unknown option/],
    [{ FALLBACK__VALUE__A: '1' }, /as a whole, in JSON/],
    [{ RETRY: 'false', RETRY__DELAY: '1s' }, /conflicts with/],
    [{ TIMEOUT: '1s', TIMEOUT__TIMEOUT: '2s' }, /conflicts with/],
    [{ RETRY__MAX_DELAY: '1s', RETRY__MAXDELAY: '2s' }, /conflicts with/],
  ])('refuses %j, naming each variable', async (variables, cause) => {
    const message = await mistakes(read(prefixed(variables)));
    expect(message).toMatch(cause);
    for (const variable of Object.keys(prefixed(variables))) expect(message).toContain(variable);
  });

  it.each(['RESILIENCE__PAY', 'RESILIENCE__PAYY__RETRY', 'RESILIENCE_PAY__RETRY__DELAY'])(
    'reports %s, which matches nothing',
    async (variable) => {
      expect(await mistakes(read({ [variable]: 'true' }))).toContain(variable);
    },
  );
});
