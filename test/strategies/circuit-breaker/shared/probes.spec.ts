import { flush } from '../../../support/clock.js';
import {
  breaker,
  memoryFleet,
  remoteFleet,
  statesOf,
  statusesOf,
} from '../../../support/store/fleet.js';

const REFUSED = 'CIRCUIT_OPEN';
const CYCLE = ['Opened', 'HalfOpened', 'Closed'];

/** Two replicas whose break has just run out. */
async function afterBreak(fleet, options = {}, onFailure?) {
  const [a, b] = await fleet.several(2, breaker(options), onFailure);
  await a.fail();
  await fleet.clock.advance('2s');
  a.line?.sent();
  b.line?.sent();
  return { ...fleet, a, b };
}

describe.each([
  ['a MemoryStore', memoryFleet],
  ['a remote store', remoteFleet],
])('probes through %s', (_, fleet) => {
  it('start when the break ends, also on a replica that joined during it', async () => {
    const { join, clock } = fleet();
    await clock.advance(300);
    await (await join(breaker())).fail();
    await clock.advance(500);
    const late = await join(breaker());
    await clock.advance(1499);
    expect((await late.begin()).error).toMatchObject({ code: REFUSED, retryAfter: 1 });
    await clock.advance(1);
    expect(await late.succeed()).toEqual(['ok']);
  });

  it('give their callers the result, though the store must hear of it first', async () => {
    const { a, b } = await afterBreak(fleet());
    expect(await b.pipeline.execute(() => 'receipt')).toBe('receipt');
    await flush();
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });

  it('give the lease back when the caller leaves before it has come', async () => {
    const { a, b } = await afterBreak(fleet());
    const caller = new AbortController();
    let runs = 0;
    const call = a.pipeline.executeOutcome(() => runs++, { signal: caller.signal });
    caller.abort();
    await call.finally(flush);
    expect([runs, await b.succeed(), b.changes()]).toEqual([0, ['ok'], CYCLE]);
  });

  it('tell only the prober which call changed the state', async () => {
    const { a, b } = await afterBreak(fleet());
    await b.succeed(1, { operationKey: 'probe' });
    const told = ({ events }) =>
      events
        .filter(({ name }) => /^OnCircuit(Half|Closed)/.test(name))
        .map(({ operationKey, isManual }) => [operationKey, isManual]);
    expect(told(a)).toEqual([
      [undefined, undefined],
      [undefined, false],
    ]);
    expect(told(b)).toEqual([
      ['probe', undefined],
      ['probe', false],
    ]);
    expect(b.events.find(({ name }) => name === 'OnCircuitOpened').isManual).toBe(false);
  });

  it('keep a lease for exactly probeTimeout', async () => {
    const { a, b, clock } = await afterBreak(fleet(), { probeTimeout: 300, halfOpenProbes: 2 });
    await a.begin();
    await clock.advance(100);
    await a.begin();
    await clock.advance(199);
    expect(await b.succeed()).toEqual([REFUSED]);
    await clock.advance(1);
    expect(statusesOf(await b.begin(), await b.begin())).toEqual(['running', REFUSED]);
  });

  it('ignore the failure of one whose lease has gone to another', async () => {
    const { a, b, clock } = await afterBreak(fleet(), { probeTimeout: 300 });
    const hung = await a.begin();
    await clock.advance(300);
    const next = await b.begin();
    await hung.fail();
    await next.pass();
    expect([a.changes(), b.changes()]).toEqual([CYCLE, CYCLE]);
  });

  it('count the success of one whose lease has gone to another', async () => {
    const { a, b, clock } = await afterBreak(fleet(), { probeTimeout: 300 });
    const slow = await a.begin();
    await clock.advance(300);
    await b.begin();
    await slow.pass();
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });

  it.each([
    ['during the next break', 0, 'open'],
    ['during the next probe', 2000, 'half-open'],
  ])('do not count a success from an earlier break %s', async (_, pause, state) => {
    const { a, b, clock } = await afterBreak(fleet(), { halfOpenProbes: 2 });
    const slow = await a.begin();
    await b.fail();
    await clock.advance(pause);
    await a.succeed();
    expect(await slow.pass()).toBe('ok');
    expect(statesOf(a, b)).toEqual([state, state]);
  });

  it('take an aborted one for no success, and give its place away at once', async () => {
    const { a, b } = await afterBreak(fleet());
    await (await a.begin()).abort();
    expect(statesOf(a, b)).toEqual(['half-open', 'half-open']);
    expect(await b.succeed()).toEqual(['ok']);
  });

  it('need halfOpenProbes successes, and no more, from one replica too', async () => {
    const { a, b } = await afterBreak(fleet(), { halfOpenProbes: 3 });
    await a.succeed();
    await (await a.begin()).abort();
    await a.succeed();
    expect(statesOf(a, b)).toEqual(['half-open', 'half-open']);
    await a.succeed();
    expect([a.changes(), b.changes()]).toEqual([CYCLE, CYCLE]);
  });

  it('go on after a reload lowers halfOpenProbes below those that have passed', async () => {
    const { a, b } = await afterBreak(fleet(), { halfOpenProbes: 3 });
    await a.succeed(2);
    await a.update({ circuitBreaker: { halfOpenProbes: 1 } });
    expect(await b.succeed()).toEqual(['ok']);
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });
});

describe('a replica whose probe has failed', () => {
  it.each([
    ['half of a short break', 600, 300],
    ['a second of a long one', 4000, 1000],
  ])('leaves the next to the others for %s', async (_, breakDuration, headStart) => {
    const { several, clock } = memoryFleet();
    const [a] = await several(2, breaker({ breakDuration }));
    await a.fail();
    await clock.advance(breakDuration);
    expect(await a.fail()).toEqual(['failed']);
    await clock.advance(breakDuration + headStart - 1);
    expect(await a.succeed()).toEqual([REFUSED]);
    await clock.advance(1);
    expect(await a.succeed()).toEqual(['ok']);
  });

  it('does not wait for others if there are none', async () => {
    const { join, clock } = memoryFleet();
    const a = await join(breaker());
    for (let round = 0; round < 3; round++) {
      expect(await a.fail()).toEqual(['failed']);
      await clock.advance('2s');
    }
  });

  it.each([
    ['has begun to probe', 'begin', 0],
    ['has failed too', 'fail', 2000],
  ])('does not wait once another %s', async (_, step, pause) => {
    const { a, b, clock } = await afterBreak(memoryFleet(), { halfOpenProbes: 2 });
    await a.fail();
    await clock.advance('2s');
    await b[step]();
    await clock.advance(pause);
    expect(await a.succeed()).toEqual(['ok']);
  });
});

describe('asking for a lease', () => {
  it('is spared during the break, and while the leases are known to be out', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, breaker({ breakDuration: 500 }));
    await a.fail();
    expect(await b.admits(5)).toBe(0);
    await clock.advance(500);
    await a.begin();
    expect(await b.admits(5)).toBe(0);
    expect(b.line.sent()).toEqual([]);
  });

  it('is done by only as many of a crowd as could get one', async () => {
    const { a } = await afterBreak(remoteFleet(), { halfOpenProbes: 2 });
    await Promise.all(Array.from({ length: 10 }, () => a.begin()));
    expect(a.line.sent()).toEqual(['claim', 'claim']);
  });

  it('gives it to one of two replicas that ask at once', async () => {
    const { a, b } = await afterBreak(remoteFleet());
    const calls = await Promise.all([a.begin(), b.begin()]);
    expect(statusesOf(...calls)).toEqual(['running', REFUSED]);
  });

  it('lets the call through if the circuit has closed meanwhile', async () => {
    const { a, b } = await afterBreak(remoteFleet());
    const resume = a.line.stall();
    const call = await a.begin();
    await b.succeed();
    await resume();
    expect([call.status, a.changes().at(-1)]).toEqual(['running', 'Closed']);
  });

  it('refuses the call if a new break has begun meanwhile', async () => {
    const { a, b } = await afterBreak(remoteFleet());
    const resume = a.line.stall();
    const call = await a.begin();
    await b.fail();
    await resume();
    expect(call.error).toMatchObject({ code: REFUSED, retryAfter: 2000 });
  });

  it('probes locally if the store refuses the request, though there is no outage', async () => {
    const { a } = await afterBreak(remoteFleet());
    a.line.refusing = true;
    expect([await a.succeed(), a.changes()]).toEqual([['ok'], CYCLE]);
  });

  it('returns it if the circuit was isolated meanwhile', async () => {
    const { a, b } = await afterBreak(remoteFleet(), { probeTimeout: '1h' });
    const resume = a.line.stall('replies');
    const call = await a.begin();
    b.line.deaf = true;
    void a.control.isolate('pay');
    await flush();
    await resume();
    expect(call.status).toBe('CIRCUIT_ISOLATED');
    expect(a.line.sent()).toEqual(['claim', 'settle']);
  });

  it('need not wait for the answer to the return of an aborted probe', async () => {
    const { a } = await afterBreak(remoteFleet());
    const aborted = await a.begin();
    const resume = a.line.stall();
    await aborted.abort();
    const next = await a.begin();
    await resume();
    expect(next.status).toBe('running');
  });

  it.each([
    ['local', 'running'],
    ['allow', 'running'],
    ['deny', REFUSED],
  ])("follows onFailure '%s' if the store does not answer", async (onFailure, status) => {
    const { a } = await afterBreak(remoteFleet(), {}, onFailure);
    a.line.stall();
    const call = await a.begin();
    await a.line.cut();
    expect(call.status).toBe(status);
  });
});

describe('a probe that calls through its own circuit', () => {
  it('gets a spare place for that call, which other calls do not get later', async () => {
    const { a, b } = await afterBreak(remoteFleet());
    const nesting = (work) => a.pipeline.executeOutcome(() => a.pipeline.execute(work));
    expect((await nesting(() => 'ok')).ok).toBe(false);
    await flush();
    const other = await b.begin();
    expect(await a.succeed()).toEqual([REFUSED]);
    await other.abort();
    expect((await nesting(() => 'ok')).ok).toBe(true);
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });

  it.each([
    ['fails', 'fail', 'open', ['set']],
    ['is aborted', 'abort', 'half-open', []],
  ])('has no lease to return for a call in that place that %s', async (_, end, state, sent) => {
    const { a, b } = await afterBreak(remoteFleet());
    await a.pipeline.executeOutcome(() => a.pipeline.execute(() => 'ok'));
    await a.begin();
    const spare = await a.begin();
    a.line.sent();
    await spare[end]();
    expect([statesOf(a, b), a.line.sent()]).toEqual([[state, state], sent]);
  });
});
