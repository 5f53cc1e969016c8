import 'reflect-metadata';
import { Injectable } from '@nestjs/common';
import * as fc from 'fast-check';
import { Bulkhead, detach, PipelineProvider, Timeout } from 'nestjs-resilience-pipelines';
import { disposable, disposals, fail, hang } from '../../support/calls.js';
import { ourLogs } from '../../support/nest.js';
import { eachStore } from '../../support/stores.js';
import { nesting } from '../../support/nesting.js';

const slots = (permitLimit, queueLimit = 1000) => ({ bulkhead: { permitLimit, queueLimit } });
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, at) => make(at)));

/** Work that takes 10 ms, and notes how many did so at once. */
function metered(sleep) {
  let now = 0;
  const work = async () => {
    work.most = Math.max(work.most, ++now);
    await sleep(10);
    now--;
    return 'row';
  };
  work.most = 0;
  return work;
}

describe("a bulkhead's slot", () => {
  it.each([
    [true, ['row', 'row', 'row', 'row']],
    [false, 'pending'],
    [{ reentry: false }, 'pending'],
  ])(
    'with propagation %j leaves callers of their own bulkhead with %j',
    async (propagation, end) => {
      const { run, after, sleep } = await nesting({ db: slots(4) }, { propagation });
      const report = () => run('db', () => sleep(1).then(() => run('db', () => 'row')));
      expect(await after('1d', times(4, report))).toEqual(end);
    },
  );

  it('serves a fan-out in turn, beside any slots that are free', async () => {
    const { run, after, sleep } = await nesting({ db: slots(3) });
    const row = metered(sleep);
    const call = run('db', () => times(9, () => run('db', row)));
    expect([await after(29, call), await after(1, call), row.most]).toEqual([
      'pending',
      Array(9).fill('row'),
      3,
    ]);
  });

  it('refuses the part of a fan-out for which there is no room', async () => {
    const { run, after, sleep } = await nesting({ db: slots(1, 1) });
    const row = () => run('db', metered(sleep)).catch((error) => error.code);
    expect(
      await after(
        100,
        run('db', () => times(3, row)),
      ),
    ).toEqual(['row', 'row', 'BULKHEAD_FULL']);
  });

  it('stays taken while a call that borrowed it outlives its holder', async () => {
    const { run, after, sleep } = await nesting({ db: slots(1) });
    await run('db', () => void run('db', () => sleep(100)));
    const next = run('db', () => 'ran');
    expect([await after(99, next), await after(1, next)]).toEqual(['pending', 'ran']);
  });

  it('is not lent to detached work, or to another partition', async () => {
    const { run, after, sleep } = await nesting({ db: slots(1) });
    void run('db', hang, { partition: 'eu' });
    let left;
    void run('db', () => {
      left = [detach(() => run('db', () => 'ran')), run('db', () => 'ran', { partition: 'eu' })];
      return sleep(100);
    });
    expect([await after(99, left[0]), await after(1, left[0]), await after(1, left[1])]).toEqual([
      'pending',
      'ran',
      'pending',
    ]);
  });

  it('is lent across a reload, and all through a generator', async () => {
    const { run, get, control } = await nesting({ db: slots(1) });
    const rows = [];
    async function* report() {
      yield 'head';
      await control.update('db', { bulkhead: { queueLimit: 5 } });
      yield run('db', () => 'row');
    }
    for await (const row of get('db').iterate(report)) rows.push(row);
    expect(rows).toEqual(['head', 'row']);
  });

  it('serves a loop that reads a stream and makes a call for each item', async () => {
    const { run, get, after } = await nesting({ db: slots(1) });
    async function* cursor() {
      yield* [1, 2];
    }
    const updated = [];
    const update = async () => {
      for await (const id of get('db').iterate(cursor)) await run('db', () => updated.push(id));
      return run('db', () => updated);
    };
    expect([
      await after(1, run('db', update)),
      await after(
        1,
        run('db', () => 'free'),
      ),
    ]).toEqual([[1, 2], 'free']);
  });

  it.each([
    ['has queued', 0],
    ['queues later', 20],
  ])('is lent to a flight that its holder joins, and that %s', async (_, delay) => {
    const { run, after, sleep } = await nesting({
      db: slots(1),
      shared: { dedupe: { key: () => 1 } },
    });
    let runs = 0;
    const row = () => run('shared', () => sleep(delay).then(() => run('db', () => ++runs)));
    const holder = run('db', () => sleep(10).then(row));
    expect(await after(100, Promise.all([holder, row()]))).toEqual([1, 1]);
  });

  it('is lent through a flight that another flight waits for', async () => {
    const shared = { dedupe: { key: () => 1 } };
    const { run, after, sleep } = await nesting({ db: slots(1), page: shared, row: shared });
    const page = () => run('page', () => run('row', () => run('db', () => 'row')));
    const holder = run('db', () => sleep(10).then(page));
    expect(await after(100, Promise.all([holder, page()]))).toEqual(['row', 'row']);
  });

  it('is not lent to a flight that its holder has left', async () => {
    const { run, after, sleep } = await nesting({
      db: slots(1),
      shared: { dedupe: { key: () => 1 } },
      hasty: { timeout: 5 },
    });
    const row = () => run('shared', () => sleep(20).then(() => run('db', () => 'row')));
    const first = row();
    void run('db', () => run('hasty', row).catch(() => sleep(95)));
    expect([await after(99, first), await after(1, first)]).toEqual(['pending', 'row']);
  });

  it('is never lost, exceeded or waited for, in any tree of calls', async () => {
    const { tree } = fc.letrec((tie) => ({
      tree: fc.record({
        wait: fc.nat(15),
        via: fc.constantFrom('plain', 'hasty', 'twice'),
        fails: fc.boolean(),
        awaits: fc.boolean(),
        calls: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie('tree'), { maxLength: 3 })),
      }),
    }));
    const others = { plain: {}, hasty: { timeout: 25 }, twice: { hedging: { delay: 12 } } };
    const { run, after, sleep, control } = await nesting(
      { db: slots(1), ...others },
      { telemetry: false },
    );
    const property = async (limit, trees) => {
      await control.update('db', slots(limit, Infinity));
      const leaf = metered(sleep);
      const call = ({ wait, via, fails, awaits, calls }) =>
        run(via, () =>
          run('db', async () => {
            await sleep(wait);
            const inner = calls.length > 0 ? Promise.allSettled(calls.map(call)) : leaf();
            if (awaits || calls.length === 0) await inner;
            return fails ? fail() : 'done';
          }),
        );
      expect(await after('1h', Promise.allSettled(trees.map(call)))).not.toBe('pending');
      expect(leaf.most).toBeLessThanOrEqual(limit);
      const probe = metered(sleep);
      await after(
        100,
        times(limit + 1, () => run('db', probe)),
      );
      expect(probe.most).toBe(limit);
    };
    const input = [
      fc.integer({ min: 1, max: 3 }),
      fc.array(tree, { minLength: 1, maxLength: 4 }),
    ] as const;
    await fc.assert(fc.property(...input, property), { seed: 17, numRuns: 100 });
  });
});

eachStore("a shared bulkhead's slot", ({ replica }) => {
  it('is lent to the calls inside its holder, within the limit', async () => {
    const pipelines = { db: { bulkhead: { permitLimit: 2, queueLimit: 99, shared: true } } };
    const db = (await replica({ pipelines, propagation: true })).get(PipelineProvider).get('db');
    const row = metered((ms) => new Promise((done) => setTimeout(done, ms)));
    const rows = await times(3, () => db.execute(() => times(3, () => db.execute(row))));
    expect([rows.flat().length, row.most]).toEqual([9, 2]);
  });
});

describe("a circuit's probe", () => {
  async function halfOpen(options = {}, others = {}) {
    const app = await nesting(
      { db: { circuitBreaker: { consecutiveFailures: 1, breakDuration: 100 } }, ...others },
      options,
    );
    await app.run('db', fail).catch(() => {});
    await app.clock.advance(100);
    const row = (work) => app.sleep(1).then(() => app.run('db', work).catch((error) => error.code));
    return { ...app, row, state: () => app.get('db').circuitState };
  }

  it('covers the calls that it makes, and no others, and closes the circuit as a whole', async () => {
    const { run, row, after, sleep, state } = await halfOpen();
    const probe = run('db', () =>
      times(2, () => row(() => 'row')).then((rows) => sleep(10).then(() => rows)),
    );
    expect([
      await after(
        5,
        row(() => 'row'),
      ),
      state(),
    ]).toEqual(['CIRCUIT_OPEN', 'half-open']);
    expect([await after(10, probe), state()]).toEqual([['row', 'row'], 'closed']);
  });

  it("covers no call inside another pipeline's slot", async () => {
    const { run, row, after } = await halfOpen({}, { other: slots(1) });
    void run('db', hang);
    expect(
      await after(
        1,
        run('other', () => row(() => 'row')),
      ),
    ).toBe('CIRCUIT_OPEN');
  });

  it('covers none with reentry off', async () => {
    const { run, row, after } = await halfOpen({ propagation: { reentry: false } });
    expect(
      await after(
        1,
        run('db', () => row(() => 'row')),
      ),
    ).toBe('CIRCUIT_OPEN');
  });

  it('frees the late result of a call inside it that was given up, and still passes', async () => {
    const { run, after, sleep, state } = await halfOpen();
    const [caller, late] = [new AbortController(), disposable()];
    const inner = () => run('db', () => sleep(5).then(() => late), { signal: caller.signal });
    const probe = run('db', () => inner().catch(() => sleep(10).then(() => 'without')));
    await after(1, probe);
    caller.abort();
    expect([await after(10, probe), disposals(late), state()]).toEqual(['without', 1, 'closed']);
  });

  it('fails with a call inside it, although it hides the error', async () => {
    const { run, row, after, state } = await halfOpen();
    await after(
      10,
      run('db', () => row(fail)),
    );
    expect(state()).toBe('open');
  });
});

it('runs a call that a flight makes with its own key, in place of waiting for itself', async () => {
  const { run, after, sleep } = await nesting({ shared: { dedupe: { key: () => 1 } } });
  const call = run('shared', () => sleep(1).then(() => run('shared', () => 'inner')));
  expect(await after(10, call)).toBe('inner');
});

it.each([false, { reentry: false }])(
  'shares a flight among nested calls with propagation %j',
  async (propagation) => {
    const pipelines = { plain: {}, shared: { dedupe: { key: () => 1 } } };
    const { run, after, sleep } = await nesting(pipelines, { propagation });
    let runs = 0;
    const row = () => run('plain', () => run('shared', () => sleep(1).then(() => ++runs)));
    expect(await after(10, times(2, row))).toEqual([1, 1]);
  },
);

it('shares a flight with a call inside a flight of another key', async () => {
  const shared = { dedupe: { key: ({ operationKey }) => operationKey } };
  const { run, after, sleep } = await nesting({ shared });
  let runs = 0;
  const row = () => run('shared', () => sleep(1).then(() => ++runs), { operationKey: 'row' });
  const calls = Promise.all([row(), run('shared', row, { operationKey: 'page' })]);
  expect(await after(10, calls)).toEqual([1, 1]);
});

describe('the warning of a queue that can wait without limit', () => {
  const warned = () =>
    ourLogs().flatMap(
      ({ message }) => /^(\S+): This bulkhead can deadlock/.exec(message)?.[1] ?? [],
    );

  it.each([
    [slots(4), false, 1],
    [slots(4), { reentry: false }, 1],
    [{ ...slots(4), timeout: Infinity }, false, 1],
    [(it) => it.addBulkhead({ queueLimit: 1 }).addTimeout(), false, 1],
    [slots(4), true, 0],
    [slots(4, 0), false, 0],
    [{ bulkhead: { queueLimit: 1, queueTimeout: '1s' } }, false, 0],
    [{ ...slots(4), timeout: '1s' }, false, 0],
    [{ rateLimiter: { permitLimit: 1, window: '1s', queueLimit: 9 } }, false, 0],
  ])('for %j under propagation %j is given %i times', async (db, propagation, count) => {
    await nesting({ db, user: (it) => it.addPipeline('db') }, { propagation });
    expect(warned()).toEqual(Array(count).fill('pipelines.db.bulkhead'));
  });

  it('names a method that borrows the queue without the timeout', async () => {
    @Injectable()
    class Orders {
      @Bulkhead('db') async row() {}
      @Bulkhead('db') @Timeout('db') async report() {}
    }
    await nesting({ db: { ...slots(4), timeout: '1s' } }, { propagation: false }, [Orders]);
    expect(warned()).toEqual(['Orders.row.bulkhead']);
  });
});
