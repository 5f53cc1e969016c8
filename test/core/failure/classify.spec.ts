import {
  createPipeline,
  isFailure,
  isTransient,
  PipelineProvider,
  runSaga,
} from 'nestjs-resilience-pipelines';
import { applyResilience, standardHttp } from 'nestjs-resilience-pipelines/http';
import { tripsOf } from '../../../lib/dashboard/circuits.js';
import { APP_VIEW } from '../../../lib/nest/tokens.js';
import { errorWith, script, setUp, thrower } from '../../support/calls.js';
import { server } from '../../support/http.js';
import { newAxios } from '../../support/http-clients.js';
import { mistakes, ourLogs, start, tripAtOnce } from '../../support/nest.js';

class Declined extends Error {}
const teaching = (verdict) => (error) => (error instanceof Declined ? verdict : undefined);
const all = {
  fallback: { value: 'replaced' },
  retry: { maxRetryAttempts: 1, delay: 0 },
  circuitBreaker: { consecutiveFailures: 2 },
};

async function fate(classify, error) {
  const app = await start({ classify, pipelines: { pay: all }, telemetry: false });
  const pay = app.get(PipelineProvider).get('pay');
  const work = script(error, error);
  const { ok } = await pay.executeOutcome(work);
  return [work.mock.calls.length, pay.circuitState, ok ? 'replaced' : 'thrown'];
}

describe('classify', () => {
  it.each([
    ['answer', [1, 'closed', 'thrown']],
    ['bad-data', [2, 'closed', 'replaced']],
    ['transient', [2, 'open', 'replaced']],
    [undefined, [2, 'open', 'replaced']],
  ])('has every strategy treat an error as %s, also inside another', async (verdict, expected) => {
    expect(await fate(teaching(verdict), new Declined())).toEqual(expected);
    expect(await fate(teaching(verdict), new Error('', { cause: new Declined() }))).toEqual(
      expected,
    );
  });

  it('wins over the default, but not over an outer error that the default knows', async () => {
    const classify = teaching('answer');
    const [attempts] = await fate(classify, Object.assign(new Declined(), { status: 503 }));
    const [wrapped] = await fate(classify, errorWith({ status: 503, cause: new Declined() }));
    expect([attempts, wrapped]).toEqual([1, 2]);
  });

  it('is not asked about a refusal, or about its cause', async () => {
    const asked = [];
    const { pipeline } = setUp(
      { ...all, circuitBreaker: tripAtOnce },
      { classify: (it) => void asked.push(it) },
    );
    const error = new Declined();
    await pipeline.execute(thrower(error));
    asked.length = 0;
    expect([await pipeline.execute(() => 1), asked]).toEqual(['replaced', []]);
  });

  it('is followed by isTransient and isFailure', async () => {
    const retry = { delay: 0, shouldHandle: ({ outcome }) => isTransient(outcome) };
    const transient = createPipeline({ retry }, { classify: teaching('transient') });
    expect(await transient.execute(script(new Declined(), 'ok'))).toBe('ok');
    const answering = createPipeline({ retry }, { classify: teaching('answer') });
    expect(isFailure(await answering.executeOutcome(thrower(new Declined())))).toBe(false);
  });

  it("is followed by a saga's step", async () => {
    const pipeline = createPipeline({ retry: { delay: 0 } }, { classify: teaching('answer') });
    const run = script(new Declined(), 'ok');
    await expect(runSaga((saga) => saga.step('pay', { pipeline, run }))).rejects.toThrow();
    expect(run).toHaveBeenCalledTimes(1);
  });

  it('is followed by an HTTP client', async () => {
    const { url } = await server(400, 200);
    const classify = (error) => (error.response?.status === 400 ? 'transient' : undefined);
    const pipeline = createPipeline(standardHttp({ retry: { delay: 0 } }), { classify });
    expect((await applyResilience(newAxios(), pipeline).get(url)).status).toBe(200);
  });

  it.each([
    ['throws', thrower(new Error('bug'))],
    ['gives another word', () => 'permanent'],
    ['is async', async () => Promise.reject(new Error('bug'))],
  ])('leaves the error to the default if it %s, and is reported once', async (_, classify) => {
    expect(await fate(classify, new Declined())).toEqual([2, 'open', 'replaced']);
    expect(ourLogs().filter(({ message }) => message.includes('classify failed'))).toHaveLength(1);
  });

  it('must be a function', async () => {
    expect(await mistakes(start({ classify: 'answer' } as any))).toContain(
      'classify: expected a function',
    );
  });
});

describe('a circuit that opens', () => {
  it.each([
    ['an unknown error', new Declined('no'), undefined, true],
    ['an error that it has been taught', new Declined('no'), teaching('transient'), false],
    ['a 503', errorWith({ status: 503 }), undefined, false],
  ])('on %s points to classify only if need be', async (_, error, classify, points) => {
    const app = await start({ classify, pipelines: { pay: { circuitBreaker: tripAtOnce } } });
    await app.get(PipelineProvider).get('pay').executeOutcome(thrower(error));
    const [line] = ourLogs().map(({ message }) => message);
    const [trip] = tripsOf(app.get(APP_VIEW).get('pay')).trips;
    expect([
      /^OnCircuitOpened.* error=.*not recognised.*classify/.test(line),
      'isUnrecognised' in trip,
    ]).toEqual([points, points]);
  });
});
