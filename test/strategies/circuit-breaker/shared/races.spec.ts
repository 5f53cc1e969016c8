import { CircuitBreakerManualControl } from 'nestjs-resilience-pipelines';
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

describe('a replica in a break of its own', () => {
  async function alone(options = {}) {
    const fleet = remoteFleet();
    const manualControl = new CircuitBreakerManualControl();
    const bad = await fleet.join(breaker({ manualControl, ...options }));
    const othersControl = new CircuitBreakerManualControl();
    const healthy = await fleet.join(breaker({ manualControl: othersControl }));
    await healthy.succeed();
    await bad.fail();
    await fleet.clock.advance(500);
    return { ...fleet, bad, healthy, manualControl, othersControl };
  }

  it('probes without the store, and follows the fleet again afterwards', async () => {
    const { bad, healthy, clock } = await alone();
    await clock.advance(1500);
    bad.line.sent();
    await bad.fail();
    await clock.advance('2s');
    await bad.succeed();
    expect(bad.line.sent().filter((name) => name !== 'read')).toEqual([]);
    expect([bad.changes(), healthy.changes()]).toEqual([['Opened', 'HalfOpened', ...CYCLE], []]);
    await healthy.fail();
    expect(bad.changes().at(-1)).toBe('Opened');
  });

  it('needs a probe to close, however long it waits', async () => {
    const { bad, clock } = await alone({ breakDuration: 300 });
    await clock.advance('2s');
    expect(statesOf(bad)).toEqual(['half-open']);
  });

  it("takes over the fleet's break without a second event", async () => {
    const { bad, healthy } = await alone();
    await healthy.fail();
    expect((await bad.begin()).error.retryAfter).toBe(2000);
    expect(bad.changes()).toEqual(['Opened']);
  });

  it("announces the fleet's break if it was probing", async () => {
    const { bad, healthy, clock } = await alone();
    await clock.advance(1500);
    const probe = await bad.begin();
    await healthy.fail();
    await probe.pass();
    expect(bad.changes()).toEqual(['Opened', 'HalfOpened', 'Opened']);
  });

  it("is left in it by other partitions' changes, and by a store that loses its data", async () => {
    const { bad, healthy, clock, store } = await alone();
    await healthy.fail(1, { partition: 'other' });
    await clock.advance(1500);
    store.erase();
    await clock.advance('1s');
    expect(bad.view().strategies()[0].state.circuit).toBe('half-open');
    expect(await healthy.succeed()).toEqual(['ok']);
  });

  it.each(['manualControl', 'othersControl'])('is closed and believed after %s', async (which) => {
    const scene = await alone();
    await scene[which].close();
    await flush();
    expect(scene.bad.changes()).toEqual(['Opened', 'Closed']);
    await scene.bad.fail();
    expect(statesOf(scene.healthy)).toEqual(['open']);
  });

  it("stays isolated through another's manual close", async () => {
    const { bad, manualControl, othersControl } = await alone();
    await manualControl.isolate();
    await othersControl.close();
    await flush();
    expect(await bad.succeed()).toEqual(['CIRCUIT_ISOLATED']);
  });

  it('has the fleet probe as one, also if its break is over before the store answers', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, breaker({ breakDuration: 20 }));
    const resume = a.line.stall();
    await a.fail();
    await clock.advance(50);
    await resume();
    expect(statusesOf(await b.begin(), await a.begin())).toEqual(['running', REFUSED]);
  });
});

describe('changes that cross', () => {
  it('leave the first of two breaks standing', async () => {
    const { join } = remoteFleet();
    const a = await join(breaker({ halfOpenProbes: 2 }));
    const b = await join(breaker({ halfOpenProbes: 2, breakDuration: '9s' }));
    await Promise.all([a.fail(), b.fail()]);
    expect([a.changes(), b.changes()]).toEqual([['Opened'], ['Opened']]);
    for (const each of [a, b]) expect((await each.begin()).error.retryAfter).toBe(2000);
  });

  it('do not let a late failed probe reopen a circuit that has closed', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, breaker({ probeTimeout: 100 }));
    await a.fail();
    await clock.advance('2s');
    const probe = await a.begin();
    a.line.deaf = true;
    await clock.advance(100);
    await b.succeed();
    await probe.fail();
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
    expect(b.changes()).toEqual(CYCLE);
  });

  it('publish what a circuit did while its last change was on its way', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, breaker({ breakDuration: 100 }));
    await a.fail();
    await clock.advance(100);
    const probe = await a.begin();
    const resume = a.line.stall();
    a.line.sent();
    await probe.fail();
    await clock.advance(100);
    expect(await a.succeed()).toEqual(['ok']);
    await resume();
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
    expect(a.line.sent()).toEqual(['set', 'set']);
  });

  it('publish a break only once a breakDuration function has given its length', async () => {
    const { several, clock } = remoteFleet();
    let answer;
    const breakDuration = () => new Promise((resolve) => (answer = resolve));
    const [a, b] = await several(2, breaker({ breakDuration }));
    await (await a.begin()).fail();
    await clock.advance('1s');
    expect(statesOf(a, b)).toEqual(['open', 'closed']);
    answer('9s');
    await flush();
    expect((await b.begin()).error.retryAfter).toBe(8000);
  });

  it('drop a break whose length came after the fleet had closed', async () => {
    const { several, clock } = remoteFleet();
    let answer;
    const breakDuration = ({ halfOpenAttempts }) =>
      halfOpenAttempts ? new Promise((resolve) => (answer = resolve)) : 100;
    const [a, b] = await several(2, breaker({ breakDuration, probeTimeout: 100 }));
    await a.fail();
    await clock.advance(100);
    await (await a.begin()).fail();
    await clock.advance(100);
    await b.succeed();
    answer('1h');
    await flush();
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });
});

describe('a manual close', () => {
  it('takes one request for all partitions, each time', async () => {
    const { join } = remoteFleet();
    const manualControl = new CircuitBreakerManualControl();
    const [a, b] = [await join(breaker({ manualControl })), await join(breaker())];
    for (let round = 0; round < 2; round++) {
      for (const partition of ['x', 'y']) await a.fail(1, { partition });
      a.line.sent();
      await manualControl.close();
      await flush();
      expect(a.line.sent()).toEqual(['clear']);
      expect(await b.admits(1, { partition: round ? 'x' : 'y' })).toBe(1);
      await manualControl.close();
      await flush();
    }
  });

  it('closes the partitions that this replica has never seen', async () => {
    const { join } = memoryFleet();
    const manualControl = new CircuitBreakerManualControl();
    const [a, b] = [await join(breaker({ manualControl })), await join(breaker())];
    await b.fail(1, { partition: 'x' });
    await manualControl.close();
    await flush();
    for (const each of [a, b]) expect(await each.admits(1, { partition: 'x' })).toBe(1);
    expect(b.events.find(({ name }) => name === 'OnCircuitClosed').isManual).toBe(true);
  });

  it('is not undone by a break that was on its way', async () => {
    const { join, clock } = remoteFleet();
    const manualControl = new CircuitBreakerManualControl();
    const [a, b] = [await join(breaker({ manualControl })), await join(breaker())];
    await b.fail();
    await clock.advance('2s');
    const probe = await b.begin();
    const resume = b.line.stall();
    await probe.fail();
    await manualControl.close();
    await flush();
    await resume();
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });

  it('leaves another replica isolated, which does not probe or follow the fleet', async () => {
    const { join, clock } = memoryFleet();
    const manualControl = new CircuitBreakerManualControl();
    const a = await join(breaker({ manualControl }));
    const b = await join(
      breaker({ manualControl: new CircuitBreakerManualControl({ isolated: true }) }),
    );
    await a.fail();
    await clock.advance('2s');
    expect(await b.succeed()).toEqual(['CIRCUIT_ISOLATED']);
    expect(a.changes()).toEqual(['Opened']);
    await manualControl.close();
    await flush();
    expect(statesOf(a, b)).toEqual(['closed', 'isolated']);
  });
});

describe('a reload', () => {
  const sharing = (shared) => ({ circuitBreaker: { shared } });

  it('that ends the sharing ends all traffic with the store, until it starts again', async () => {
    const { several, clock, store } = remoteFleet();
    const [a, b] = await several(2, breaker());
    await a.update(sharing(false));
    expect([store.subscriptions, clock.pendingTimers]).toEqual([0, 0]);
    await a.line.cut();
    await a.line.mend();
    expect(a.line.sent()).toEqual([]);
    await a.update(sharing(true));
    await a.fail();
    expect(statesOf(a, b)).toEqual(['open', 'open']);
  });

  it.each([
    ['pass', 'closed'],
    ['fail', 'open'],
  ])('that ends the sharing leaves a probe to %s on its own replica', async (end, state) => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, breaker());
    await a.fail();
    await clock.advance('2s');
    const probe = await a.begin();
    await a.update(sharing(false));
    a.line.sent();
    await probe[end]();
    expect(statesOf(a, b)).toEqual([state, 'half-open']);
    expect(a.line.sent()).not.toContain('set');
  });

  it('that starts the sharing publishes an open circuit, though the store has a past', async () => {
    const { several, clock } = remoteFleet();
    const [a, b] = await several(2, breaker());
    await a.fail();
    await clock.advance('2s');
    await a.succeed();
    await a.update(sharing(false));
    await a.fail();
    await a.update(sharing(true));
    expect(statesOf(a, b)).toEqual(['open', 'open']);
  });

  it("that starts the sharing puts the fleet's break in the place of a replica's own", async () => {
    const { join } = memoryFleet();
    const a = await join(breaker({ shared: false, breakDuration: '1h' }));
    const b = await join(breaker());
    await Promise.all([a.fail(), b.fail()]);
    await a.update(sharing(true));
    for (const each of [a, b]) expect((await each.begin()).error.retryAfter).toBe(2000);
  });

  it('that starts the sharing does not open the fleet for a break that is over', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, breaker({ shared: false }));
    await a.fail();
    await clock.advance('2s');
    await a.update(sharing(true));
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });
});

it("refuses a call in a queue once the fleet's circuit has opened", async () => {
  const definition = { ...breaker(), bulkhead: { permitLimit: 1, queueLimit: 1 } };
  const [a, b] = await memoryFleet().several(2, definition);
  const [first, queued] = [await a.begin(), await a.begin()];
  await b.fail();
  await first.pass();
  expect(queued.status).toBe(REFUSED);
});

it('keeps following the fleet after a partition was evicted', async () => {
  const { several, clock } = memoryFleet();
  const [a, b] = await several(2, { ...breaker(), maxPartitions: 1 });
  await a.succeed(1, { partition: 'x' });
  await clock.advance('1m');
  await a.succeed(1, { partition: 'y' });
  await b.fail();
  expect(await a.succeed()).toEqual([REFUSED]);
});

it("keeps a MemoryStore's break for as long as it lasts, and a run for an hour", async () => {
  const { several, clock } = memoryFleet();
  const options = breaker({ consecutiveFailures: 2, breakDuration: '9h' });
  const [a, b] = await several(2, options);
  const after = async (pause) => {
    await clock.advance(pause);
    for (let sweep = 0; sweep < 4; sweep++) {
      await a.succeed(1, { partition: 'busy' });
      await clock.advance(100);
    }
  };
  await a.fail(2, { partition: 'open' });
  for (const partition of ['kept', 'dropped']) await a.fail(1, { partition });
  await after('60.2m');
  await b.fail(1, { partition: 'kept' });
  await after('10h');
  await b.fail(1, { partition: 'dropped' });
  await clock.advance(100);
  const [late] = await several(1, options);
  for (const partition of ['open', 'kept', 'dropped']) await late.begin({ partition });
  const partitions = late.view().strategies()[0].partitions();
  expect(partitions.map(({ circuit }) => circuit)).toEqual(['half-open', 'half-open', 'closed']);
});

it('drops from a MemoryStore the breaks that nobody has probed for an hour', async () => {
  const { several, clock } = memoryFleet();
  const options = breaker({ consecutiveFailures: 1, breakDuration: '1m' });
  const [a, b] = await several(2, options);
  await a.fail(1, { partition: 'abandoned' });
  await clock.advance('2m');
  await a.fail(1, { partition: 'recent' });
  await clock.advance('60m');
  await b.fail(1, { partition: 'new' });
  await clock.advance(100);
  const partitions = a.view().strategies()[0].partitions();
  expect(Object.fromEntries(partitions.map(({ key, circuit }) => [key, circuit]))).toEqual({
    abandoned: 'closed',
    recent: 'half-open',
  });
});
