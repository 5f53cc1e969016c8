import { CircuitBreakerManualControl } from 'nestjs-resilience-pipelines';
import { flush } from '../../../support/clock.js';
import { breaker, remoteFleet, statesOf, statusesOf } from '../../../support/store/fleet.js';

const REFUSED = 'CIRCUIT_OPEN';
const CYCLE = ['Opened', 'HalfOpened', 'Closed'];

async function pair(options = {}, onFailure?) {
  const fleet = remoteFleet();
  const [a, b] = await fleet.several(2, breaker(options), onFailure);
  return { ...fleet, a, b };
}

/** Two replicas whose break has just run out. */
async function afterBreak(options = {}) {
  const scene = await pair(options);
  await scene.a.fail();
  await scene.clock.advance('2s');
  return scene;
}

describe('a shared breaker while its store is away', () => {
  it("opens, probes and closes by itself under 'local'", async () => {
    const { a, b, clock } = await pair();
    await a.line.cut();
    await a.fail();
    expect(await a.succeed()).toEqual([REFUSED]);
    await clock.advance('2s');
    const [probe, other] = [await a.begin(), await a.begin()];
    expect(statusesOf(probe, other)).toEqual(['running', REFUSED]);
    await probe.pass();
    await a.line.mend();
    expect([a.changes(), b.changes()]).toEqual([CYCLE, []]);
  });

  it("lets calls through uncounted under 'allow', unless it is isolated", async () => {
    const { a } = await pair({}, 'allow');
    await a.fail(1, { partition: 'open' });
    await a.line.cut();
    expect(await a.succeed(1, { partition: 'open' })).toEqual(['ok']);
    await a.fail(3);
    expect(a.changes()).toEqual(['Opened']);
    await a.control.isolate('pay').catch(() => {});
    expect(await a.succeed()).toEqual(['CIRCUIT_ISOLATED']);
  });

  it.each([
    ['runs', () => {}, 'running'],
    ['is refused if isolated', (a) => a.control.isolate('pay').catch(() => {}), 'CIRCUIT_ISOLATED'],
  ])("has a call that 'allow' let into a queue, which then %s", async (_, step, status) => {
    const { join } = remoteFleet();
    const a = await join({ ...breaker(), bulkhead: { permitLimit: 1, queueLimit: 1 } }, 'allow');
    await a.fail();
    await a.line.cut();
    const [first, queued] = [await a.begin(), await a.begin()];
    await step(a);
    await first.pass();
    expect(queued.status).toBe(status);
  });

  it("refuses calls under 'deny', and names the store as the reason", async () => {
    const { a, clock } = await pair({}, 'deny');
    await a.fail(1, { partition: 'open' });
    await a.line.cut();
    expect((await a.begin()).error).toMatchObject({
      code: REFUSED,
      pipeline: 'pay',
      message: expect.stringContaining('store'),
    });
    await clock.advance('2s');
    a.line.sent();
    expect(await a.succeed(1, { partition: 'open' })).toEqual([REFUSED]);
    expect(a.line.sent()).toEqual([]);
    await a.line.mend();
    expect(await a.succeed()).toEqual(['ok']);
  });

  it('closes on a probe whose success the store did not take, and tells it later', async () => {
    const { a, b } = await afterBreak();
    const probe = await a.begin();
    await a.line.cut();
    await probe.pass();
    expect(statesOf(a, b)).toEqual(['closed', 'half-open']);
    await a.line.mend();
    expect([a.changes(), b.changes()]).toEqual([CYCLE, CYCLE]);
  });
});

describe('a shared breaker when its store is back', () => {
  it('takes up at once a break that it missed', async () => {
    const { a, b, clock } = await pair();
    await b.line.cut();
    await a.fail();
    await clock.advance(500);
    await b.line.mend();
    expect((await b.begin()).error).toMatchObject({ code: REFUSED, retryAfter: 1500 });
  });

  it('closes at once if it missed the end of one', async () => {
    const { a, b } = await afterBreak();
    await b.line.cut();
    await a.succeed();
    await b.line.mend();
    expect(b.changes()).toEqual(['Opened', 'Closed']);
  });

  it.each([
    ['keeps to itself a break that still runs', 1999, 'open'],
    ['ends a break of its own that has run out', 2000, 'closed'],
  ])('%s', async (_, outage, state) => {
    const { a, b, clock } = await pair();
    await a.line.cut();
    await a.fail();
    await clock.advance(outage);
    await a.line.mend();
    expect(statesOf(a, b)).toEqual([state, 'closed']);
    await clock.advance('3s');
    expect(statesOf(a, b)).toEqual([state === 'open' ? 'half-open' : 'closed', 'closed']);
  });

  it('is still believed after a break of its own has ended with the outage', async () => {
    const { a, b, clock } = await pair();
    await a.line.cut();
    await a.fail();
    await clock.advance('2s');
    await a.line.mend();
    await a.fail();
    expect(statesOf(a, b)).toEqual(['open', 'open']);
  });

  it('lets a probe of its own break decide, if one is under way', async () => {
    const { a, b, clock } = await pair();
    await a.line.cut();
    await a.fail();
    await clock.advance('2s');
    const probe = await a.begin();
    await a.line.mend();
    await probe.fail();
    expect([a.changes(), b.changes()]).toEqual([['Opened', 'HalfOpened', 'Opened'], []]);
  });

  it("publishes that its probe of the fleet's break passed", async () => {
    const { a, b } = await afterBreak();
    await a.line.cut();
    await a.succeed();
    await a.line.mend();
    expect([a.changes(), b.changes()]).toEqual([CYCLE, ['Opened', 'Closed']]);
  });

  it('publishes the rest of the break that its failed probe began', async () => {
    const { a, b, clock } = await afterBreak();
    await a.line.cut();
    await a.fail();
    await clock.advance(500);
    await a.line.mend();
    expect((await b.begin()).error).toMatchObject({ code: REFUSED, retryAfter: 1500 });
    expect(a.changes()).toEqual(['Opened', 'HalfOpened', 'Opened']);
  });

  it('does not publish such a break once it is over', async () => {
    const { a, b, clock } = await afterBreak();
    await a.line.cut();
    await a.fail();
    await clock.advance('2s');
    await a.line.mend();
    expect(b.changes()).toEqual(['Opened']);
    expect(await a.succeed()).toEqual(['ok']);
  });

  it.each([
    ['closed', 'fail', 'succeed'],
    ['open', 'succeed', 'fail'],
  ])(
    'follows a fleet that is %s since, whatever its own probe found',
    async (state, own, other) => {
      const { a, b } = await afterBreak();
      await a.line.cut();
      await a[own]();
      await b[other]();
      const before = b.changes();
      await a.line.mend();
      expect(statesOf(a, b)).toEqual([state, state]);
      expect(b.changes()).toEqual(before);
      expect(a.changes()).toHaveLength(4);
    },
  );

  it('does not announce twice a half-open circuit that both have probed', async () => {
    const { a, b } = await afterBreak();
    await a.line.cut();
    await a.begin();
    await b.begin();
    await a.line.mend();
    expect(a.changes()).toEqual(['Opened', 'HalfOpened']);
  });

  it.each([
    ['was half-open', false, ['Opened', 'HalfOpened', 'Opened', 'HalfOpened']],
    ['had closed', true, [...CYCLE, 'Opened', 'HalfOpened']],
  ])('announces a later break that the fleet is probing, if it %s', async (_, passes, changes) => {
    const { a, b, clock } = await afterBreak();
    const probe = await b.begin();
    await a.line.cut();
    if (passes) await a.succeed();
    await probe.fail();
    await clock.advance('3s');
    await b.begin();
    await a.line.mend();
    expect(a.changes()).toEqual(changes);
  });

  it('learns of a break that began before it could first reach the store', async () => {
    const { a, join } = await pair();
    await a.fail();
    const late = await join(breaker(), 'local', (line) => line.cut());
    expect(await late.succeed()).toEqual(['ok']);
    await late.line.mend();
    expect(await late.succeed()).toEqual([REFUSED]);
  });
});

describe('a shared breaker that loses messages', () => {
  it('catches up within a second, again and again', async () => {
    const { a, b, clock } = await pair();
    b.line.deaf = true;
    await a.fail();
    await clock.advance(999);
    expect(statesOf(b)).toEqual(['closed']);
    await clock.advance(1);
    expect(statesOf(b)).toEqual(['open']);
    await clock.advance('1s');
    await a.succeed();
    await clock.advance('1s');
    expect(statesOf(b)).toEqual(['closed']);
  });

  it('catches up as soon as a later message shows the gap', async () => {
    const { a, b } = await pair();
    b.line.deaf = true;
    await a.fail(1, { partition: 'missed' });
    b.line.deaf = false;
    await a.fail(1, { partition: 'heard' });
    expect(await b.succeed(1, { partition: 'missed' })).toEqual([REFUSED]);
    expect(await b.succeed(1, { partition: 'heard' })).toEqual([REFUSED]);
  });

  it('catches up as soon as the reply to its counts shows the gap', async () => {
    const { a, b } = await pair();
    b.line.deaf = true;
    await a.fail();
    expect([await b.succeed(), await b.succeed()]).toEqual([['ok'], [REFUSED]]);
  });

  it('does not poll in a second in which such a reply has confirmed its copy', async () => {
    const { a, clock } = await pair();
    await a.succeed();
    await clock.advance('1s');
    expect(a.line.sent()).toEqual(['count']);
    await clock.advance('2s');
    expect(a.line.sent()).toEqual(['read', 'read']);
  });

  it('does not read again for a reply that its message has overtaken', async () => {
    const { a, b } = await pair();
    await a.fail();
    expect([a.line.sent(), b.line.sent()]).toEqual([['count', 'set'], []]);
  });

  it('does not go back to what a slow read says', async () => {
    const { a, b, clock } = await pair();
    b.line.deaf = true;
    await a.fail(1, { partition: 'first' });
    const resume = b.line.stall('replies');
    await clock.advance('1s');
    b.line.deaf = false;
    await a.fail();
    await resume();
    expect(await b.succeed()).toEqual([REFUSED]);
  });

  it('does not go back to a read that messages have overtaken', async () => {
    const { a, b, clock } = await pair();
    const send = b.line.stall();
    await clock.advance('1s');
    await a.fail(1, { partition: 'first' });
    const reply = b.line.stall('replies');
    await send();
    await a.fail();
    await reply();
    expect(await b.succeed()).toEqual([REFUSED]);
  });

  it('sends a change that the store refused again, though its counts get through', async () => {
    const { a, b, clock } = await afterBreak();
    const probe = await a.begin();
    a.line.refusing = true;
    await probe.pass();
    a.line.refusing = false;
    await a.succeed(1, { partition: 'other' });
    await clock.advance('1s');
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });
});

describe('a shared breaker whose store loses data', () => {
  it('puts back the rest of a break, without a second event', async () => {
    const { a, b, clock, store, join } = await pair();
    await a.fail();
    store.erase();
    await clock.advance('1s');
    const late = await join(breaker());
    expect((await late.begin()).error).toMatchObject({ code: REFUSED, retryAfter: 1000 });
    expect([a.changes(), b.changes()]).toEqual([['Opened'], ['Opened']]);
  });

  it('puts it back also if the empty store has been written to since', async () => {
    const { a, store, join } = await pair();
    await a.fail();
    store.erase();
    const late = await join(breaker());
    await late.fail(1, { partition: 'other' });
    expect(await late.succeed()).toEqual([REFUSED]);
    expect(await a.succeed()).toEqual([REFUSED]);
  });

  it('puts back a break that is over, so that the fleet still probes as one', async () => {
    const { a, b, clock, store } = await afterBreak({ probeTimeout: '1h' });
    await a.begin();
    store.erase();
    await clock.advance('1s');
    const [probe, other] = [await b.begin(), await a.begin()];
    expect(statusesOf(probe, other)).toEqual(['running', REFUSED]);
    await probe.pass();
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });

  it('puts back a break that an older copy lacks', async () => {
    const { a, clock, store, join } = await pair();
    await a.fail(1, { partition: 'older' });
    const restore = store.backUp();
    await a.fail();
    restore();
    await clock.advance('1s');
    const late = await join(breaker());
    expect(await late.succeed()).toEqual([REFUSED]);
    expect(await late.succeed(1, { partition: 'older' })).toEqual([REFUSED]);
  });

  it('ends again a break that an older copy brings back', async () => {
    const { a, b, clock, store, join } = await afterBreak();
    const restore = store.backUp();
    await a.succeed();
    restore();
    await clock.advance('1s');
    expect([a.changes(), b.changes()]).toEqual([CYCLE, CYCLE]);
    expect(await (await join(breaker())).succeed()).toEqual(['ok']);
  });

  it('does not put back a break that was closed by hand since', async () => {
    const { a, b, clock, store, join } = await pair();
    await a.fail();
    store.erase();
    const manualControl = new CircuitBreakerManualControl();
    await join(breaker({ manualControl }));
    await manualControl.close();
    await flush();
    await clock.advance('1s');
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });
});
