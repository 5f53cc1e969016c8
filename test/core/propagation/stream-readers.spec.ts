import { detach, PipelineProvider } from 'nestjs-resilience-pipelines';
import { concatMap, firstValueFrom, Observable, take, toArray } from 'rxjs';
import { hang } from '../../support/calls.js';
import { nesting } from '../../support/nesting.js';

const FULL = { code: 'BULKHEAD_FULL' };

async function reading(bulkhead, propagation: unknown = true) {
  const app = await nesting({ db: { bulkhead } }, { propagation });
  const db = app.app.get(PipelineProvider).get('db');
  const rows = () =>
    db.iterate(async function* () {
      for (const row of [1, 2]) yield await app.sleep(5).then(() => row);
    });
  /** Runs `each` for every row, in an async context that is not the test's. */
  const copy = async (each) => {
    await null;
    const copied = [];
    for await (const row of rows()) copied.push(await each(row));
    return copied;
  };
  return { ...app, db, rows, copy };
}

describe("a stream's reader", () => {
  it("makes its calls on the stream's slot", async () => {
    const { db, copy, after } = await reading({ permitLimit: 2, queueLimit: 9 });
    const both = [1, 2].map(() => copy((row) => db.execute(() => row * 10)));
    expect(await after('1s', Promise.all(both))).toEqual([
      [10, 20],
      [10, 20],
    ]);
  });

  it('makes them one at a time', async () => {
    const { db, copy, after, sleep, clock } = await reading({ permitLimit: 1, queueLimit: 9 });
    const timed = () => db.execute(() => sleep(100).then(() => clock.now()));
    const [ends] = await after(
      '1s',
      copy(() => Promise.all([timed(), timed()])),
    );
    expect(ends[1] - ends[0]).toBe(100);
  });

  it('has that slot again after a loop over another stream', async () => {
    const { db, rows, copy, after } = await reading({ permitLimit: 2 });
    const copied = copy(async (row) => {
      if (row === 2) return db.execute(() => 'lent');
      for await (const _ of rows());
      detach(() => void db.execute(hang));
    });
    expect(await after('1s', copied)).toEqual([undefined, 'lent']);
  });

  it('of an Observable does the same', async () => {
    const { db, after, sleep } = await reading({ permitLimit: 1 });
    const endless = new Observable((subscriber) => void sleep(5).then(() => subscriber.next(1)));
    const copied = db
      .observe(() => endless)
      .pipe(
        concatMap(() => db.execute(() => 'lent')),
        take(1),
        toArray(),
      );
    expect(await after('1s', firstValueFrom(copied))).toEqual(['lent']);
  });

  it('lends it to nobody else', async () => {
    const { db, copy, clock } = await reading({ permitLimit: 1 });
    void copy(hang);
    await clock.advance(10);
    await expect(db.execute(() => 1)).rejects.toMatchObject(FULL);
  });

  it.each([
    ['detached calls', true, ({ db }) => detach(() => db.execute(() => 1))],
    ['further streams', true, ({ rows }) => rows().next()],
    ['calls without reentry', { reentry: false }, ({ db }) => db.execute(() => 1)],
  ])('does not get it for %s', async (_, propagation, call) => {
    const app = await reading({ permitLimit: 1 }, propagation);
    expect(
      await app.after(
        '1s',
        app.copy(() => call(app)),
      ),
    ).toMatchObject(FULL);
  });
});
