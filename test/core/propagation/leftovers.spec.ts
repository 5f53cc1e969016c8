import { createPipeline, runSaga } from 'nestjs-resilience-pipelines';
import { lastValueFrom, Subject } from 'rxjs';
import { fail, hang } from '../../support/calls.js';
import { failing, nesting } from '../../support/nesting.js';

const pipelines = { outer: { timeout: 100 }, plain: {} };
const TIMEOUT = { code: 'TIMEOUT', pipeline: 'outer' };

describe('the calls that a failed attempt leaves running', () => {
  it('all follow the outer timeout, also after one of them has ended', async () => {
    const { run, after, sleep } = await nesting(pipelines);
    const left = [];
    const leave = () => {
      left.push(
        run('plain', () => sleep(10).then(() => 'done')),
        run('plain', hang),
      );
      return fail();
    };
    await after(
      100,
      run('outer', () => run('plain', leave).catch(hang)),
    );
    expect([await left[0], await after(0, left[1])]).toMatchObject(['done', TIMEOUT]);
  });

  it('skip a wait that the outer deadline cannot hold', async () => {
    const { run, after, sleep } = await nesting({ ...pipelines, slow: { retry: { delay: 500 } } });
    let left;
    const leave = () => {
      left = run('slow', () => sleep(10).then(fail)).catch((error) => error.message);
      return fail();
    };
    await after(
      10,
      run('outer', () => run('plain', leave).catch(hang)),
    );
    expect(await after(0, left)).toBe('boom');
  });

  it('run on where there is no call further out', async () => {
    const { run, after, sleep } = await nesting(pipelines);
    let left;
    const leave = () => ((left = run('plain', () => sleep(500).then(() => 'done'))), fail());
    expect(await after(0, run('outer', leave))).toMatchObject({ message: 'boom' });
    expect(await after(500, left)).toBe('done');
  });

  it('are neither aborted nor refused with cancellation off', async () => {
    const twice = { retry: { maxRetryAttempts: 1, delay: 1 } };
    const { run, after, sleep } = await nesting(
      { ...pipelines, twice },
      { propagation: { cancellation: false } },
    );
    const left = [];
    const slow = () => run('plain', () => sleep(50).then(() => 'done'));
    const leave = () => (left.push(slow(), sleep(20).then(slow)), fail());
    await after(100, run('twice', leave));
    expect(await Promise.all(left)).toEqual(Array(4).fill('done'));
  });
});

it('lets a poller that schedules its next run survive a timeout', async () => {
  const { run, after, sleep } = await nesting(pipelines);
  const ends = [];
  const poll = () =>
    run('outer', async () => {
      await sleep(ends.length === 0 ? 150 : 10);
      if (ends.length < 3) void sleep(1000).then(poll);
    }).then(
      () => ends.push('ran'),
      ({ code }) => ends.push(code),
    );
  await after('1m', poll());
  expect(ends).toEqual(['TIMEOUT', 'ran', 'ran', 'ran']);
});

it('frees what the source of a stream leaves behind once that has completed', async () => {
  const { run, get, after, sleep } = await nesting(pipelines);
  const left = [];
  const slow = () => run('plain', () => sleep(500).then(() => 'done'));
  const source = () => {
    const values = new Subject();
    left.push(slow(), sleep(50).then(slow));
    void sleep(1).then(() => values.next(1));
    void sleep(2).then(() => values.complete());
    return values;
  };
  await after(
    1000,
    run('outer', () => lastValueFrom(get('plain').observe(source)).then(hang)),
  );
  expect(await Promise.all(left)).toEqual(['done', 'done']);
});

describe('propagation', () => {
  /** What comes of a call inside one that times out. */
  async function innerCallOf({ run, after }) {
    let inner;
    await after(
      100,
      run('outer', () => (inner = run('plain', hang))),
    );
    return after(0, inner);
  }

  it('goes on in one application when another closes, even twice', async () => {
    const [leaving, staying] = [await nesting(pipelines), await nesting(pipelines)];
    await leaving.app.close();
    await leaving.app.close();
    expect(await innerCallOf(staying)).toMatchObject(TIMEOUT);
  });

  it('stops when the last application closes, and its pipelines still run', async () => {
    const app = await nesting(pipelines);
    const [outer, plain] = [app.get('outer'), app.get('plain')];
    await app.app.close();
    const run = (name, work) => (name === 'outer' ? outer : plain).execute(work);
    expect(await innerCallOf({ run, after: app.after })).toBe('pending');
  });

  it('has a pipeline from createPipeline take part inside a call, and only there', async () => {
    const { run, after, clock } = await nesting({ twice: { retry: { delay: 0 } } });
    const own = () => createPipeline({ retry: { maxRetryAttempts: 1, delay: 0 } }, { clock });
    const [inside, alone] = [failing(), failing()];
    await after(
      100,
      run('twice', () => own().execute(inside)),
    );
    await after(
      100,
      own().execute(() => own().execute(alone)),
    );
    expect([inside.runs, alone.runs]).toEqual([2, 4]);
  });

  it("leaves a saga's undo to run where no call is around it", async () => {
    await nesting(pipelines);
    const undone = [];
    const saga = runSaga(async (it) => {
      await it.step('hold', { run: () => 'seat', undo: (seat) => undone.push(seat) });
      await fail();
    });
    await expect(saga).rejects.toThrow('boom');
    expect(undone).toEqual(['seat']);
  });
});
