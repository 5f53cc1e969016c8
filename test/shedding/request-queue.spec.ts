import * as fc from 'fast-check';
import { RequestQueue, MOST_PARKED } from '../../lib/shedding/request-queue.js';
import { type Scenario, simulate, SimulatedLoop } from './simulated-server.js';

/** A queue whose requests each take `cpu` milliseconds, and a journal of what became of them. */
function queueWith(cpu = 0) {
  const loop = new SimulatedLoop();
  const queue = new RequestQueue(loop, 500);
  const journal: string[] = [];
  const park = (name: string, rank = 2, hasLeft = false) =>
    queue.park({
      rank,
      hasLeft: () => hasLeft,
      admit() {
        journal.push(`${name} served`);
        loop.work(cpu);
      },
      refuse: (reason) => journal.push(`${name} ${reason}`),
      drop: () => journal.push(`${name} dropped`),
    });
  return { loop, queue, journal, park };
}

describe('the queue', () => {
  it('admits by priority, and by arrival within one', () => {
    const { loop, journal, park } = queueWith();
    [3, 2, 0, 2, 1, 0].forEach((rank, index) => park(`${rank}.${index}`, rank));
    loop.runToEnd();

    expect(journal.map((it) => it.split(' ')[0])).toEqual('0.2 0.5 1.4 2.1 2.3 3.0'.split(' '));
  });

  it('lets no new request pass those that wait', () => {
    const { queue, park } = queueWith();
    expect(queue.tryEnter()).toBe(true);
    park('first');
    expect(queue.tryEnter()).toBe(false);
  });

  it('drops a request whose client has left', () => {
    const { loop, journal, park } = queueWith();
    park('gone', 0, true);
    park('here');
    loop.runToEnd();

    expect(journal).toEqual(['gone dropped', 'here served']);
  });

  it('refuses what has waited for maxWait, and nothing sooner', () => {
    const { loop, journal, park } = queueWith(5);
    for (let i = 0; i < 1000; i++) park('it');
    while (loop.now() < 500) {
      expect(journal).not.toContain('it queue-timeout');
      loop.turn();
    }
    loop.runToEnd();

    expect(journal).toHaveLength(1000);
    expect(journal.at(-1)).toBe('it queue-timeout');
    expect(loop.now()).toBeLessThan(1000);
  });

  it('serves a request that only a stall has kept waiting', () => {
    const { loop, journal, park } = queueWith();
    park('it');
    loop.work(5000);
    loop.runToEnd();

    expect(journal).toEqual(['it served']);
  });

  it('when full, refuses the newest request of the lowest priority', () => {
    const { journal, park } = queueWith();
    for (let i = 0; i < MOST_PARKED; i++) park(`low ${i}`, 3);
    park('critical', 0);
    park('late', 3);

    expect(journal).toEqual([`low ${MOST_PARKED - 1} queue-full`, 'late queue-full']);
  });

  it('accepts waiting connections first, but not for ever', () => {
    const { loop, queue, journal, park } = queueWith();
    park('it');
    while (journal.length === 0) {
      queue.noteConnection();
      loop.work(1);
      loop.turn();
    }

    expect(loop.now()).toBeCloseTo(250, -1);
  });
});

describe('a server behind the queue, in generated scenarios', () => {
  const servers = fc.record({
    seed: fc.nat(),
    cpu: fc.integer({ min: 2, max: 10 }),
    io: fc.constantFrom(0, 2, 20, 100),
    newConnections: fc.boolean(),
  });
  const check = (test: (server: Omit<Scenario, 'phases'>, load: number) => void) =>
    fc.assert(fc.property(servers, fc.integer({ min: 2, max: 5 }), test), {
      seed: 34,
      numRuns: 25,
    });
  const calm = { load: 0.6, ms: 5000 };

  it('goes on serving under overload, critical requests first, and then refuses nothing', async () => {
    await check((server, load) => {
      const { phases } = simulate({ ...server, phases: [calm, { load, ms: 10_000 }, calm, calm] });

      expect(phases[1].critical).toBeGreaterThanOrEqual(0.99);
      expect(phases[1].goodput).toBeGreaterThan(server.io! <= 2 ? 0.9 : 0.7);
      expect(phases[3].refused).toBe(0);
    });
  });

  const every = (period: number, ms: number) => (loop: SimulatedLoop, end: number) => {
    const run = () => {
      if (loop.now() < end) loop.timer(period, run);
      loop.work(ms);
    };
    loop.timer(1, run);
  };
  const batchJob = (loop: SimulatedLoop, end: number) => {
    const run = () => {
      loop.work(2);
      if (loop.now() < end) loop.afterTurn(run);
    };
    loop.afterTurn(run);
  };

  it.each([
    ['a stall of 300 ms', (loop) => loop.timer(2000, () => loop.work(300))],
    ['background work that takes half of the loop', every(20, 10)],
    ['a batch job that never lets the loop rest', batchJob],
  ])('refuses next to nothing below capacity, with %s', async (_, disturb) => {
    await check((server) => {
      const long = [{ ...calm, ms: 10_000 }];
      const { phases } = simulate({ ...server, newConnections: false, phases: long, disturb });
      expect(phases[0].refused).toBeLessThanOrEqual(0.005);
    });
  });

  it('takes a surge after a lull, beside background work', async () => {
    await check((server) => {
      const phases = [0.01, 0.3].map((load) => ({ load, ms: 3000 }));
      const surge = simulate({ ...server, newConnections: false, phases, disturb: every(20, 10) });
      expect(surge.phases[1].refused).toBe(0);
    });
  });

  it('neither limits requests that wait on a slow dependency, nor wakes up for them', () => {
    const phases = [{ load: 0.05, ms: 10_000 }];
    const result = simulate({ seed: 1, cpu: 0.1, io: 30_000, phases });

    expect(result.requests).toBeGreaterThan(4000);
    expect(result.phases[0].refused).toBe(0);
    expect(result.callbacks).toBe(0);
  });
});
