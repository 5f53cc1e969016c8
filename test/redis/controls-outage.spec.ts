import {
  FleetNotReachedError,
  PipelineProvider,
  ResilienceControl,
} from 'nestjs-resilience-pipelines';
import { serveDashboard } from '../dashboard/server-support.js';
import { FakeClock } from '../support/clock.js';
import { ourLogs, start, strategiesOf, tripAtOnce } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { succeeds, until } from '../support/until.js';

const KEY = 'test:v1:{controls}';
const DAY = 86_400_000;
const always = { injectionRate: 1, outcome: { result: 'chaos' } };
const pipelines = { payments: { circuitBreaker: tripAtOnce, timeout: '2s' }, mail: { timeout: 1 } };
const lines = (text) => ourLogs().filter(({ message }) => message.includes(text));

describeWithRedis('controls in Redis', () => {
  const redis = useRedis();
  const store = () => redisStore(redis, { prefix: 'test', timeout: '1s' });

  async function join(options = {}) {
    const app = await start({ pipelines, chaos: { enabled: true }, store: store(), ...options });
    const pipeline = app.get(PipelineProvider).get('payments');
    const control = app.get(ResilienceControl);
    return {
      control,
      state: () => pipeline.circuitState,
      call: () => pipeline.execute(() => 'ok'),
      timeout: () =>
        strategiesOf(app, 'payments').find(({ kind }) => kind === 'timeout').options.timeout,
      /** A write that succeeds has read all that is stored. */
      recovered: () => until(succeeds(() => control.reset('mail'))),
    };
  }

  const unreached = async (call) => {
    const error = await call.catch((error) => error);
    expect(error).toBeInstanceOf(FleetNotReachedError);
    return error.appliedLocally;
  };

  it('expires unless an isolation, an update or a stop stands', async () => {
    const { control } = await join();
    const days = async () => {
      const ttl = await redis.admin.pttl(KEY);
      return ttl === -1 ? 'never' : Math.round(ttl / DAY);
    };
    for (const [set, takeBack] of [
      [() => control.isolate('payments'), () => control.close('payments')],
      [() => control.update('payments', { timeout: 5 }), () => control.reset('payments')],
      [() => control.stopChaos(), () => control.resumeChaos()],
    ]) {
      await set();
      expect(await days()).toBe('never');
      await takeBack();
      expect(await days()).toBe(1);
    }
    await control.setChaos('payments', always, { duration: '2d' });
    expect(await days()).toBe(3);
    await control.setChaos('payments', always);
    expect(await days()).toBe(1);
  });

  it('opens format 1, renews endless chaos, and passes over what it cannot read', async () => {
    const now = Date.now();
    await redis.admin.hset(KEY, {
      'update:payments': 'a 1 0 0 {"timeout":{"$":"Infinity"}}',
      'chaos:payments': `b 1 0 ${now + 60_000} ${JSON.stringify(always)}`,
      'isolate:payments': 'c 1 0 2 on',
      'update:mail': 'd 1 0 0 {not json',
      'later:payments': 'e 1 0 0 on',
      'stop:': 'rubbish',
    });
    const a = await join();
    expect([a.timeout(), await a.call()]).toEqual([Infinity, 'chaos']);
    expect(lines('not JSON')).toHaveLength(1);
    expect(await redis.admin.hexists(KEY, 'isolate:payments')).toBe(0);
    const drop = (await redis.admin.hget(KEY, 'chaos:payments')).split(' ')[3];
    expect(Number(drop)).toBeGreaterThan(now + DAY / 2);
  });

  it("gives a later replica only what is left of chaos, by Redis's clock", async () => {
    const now = Date.now();
    const entry = `a ${now - 3_000_000} ${now + 600_000} ${now + DAY} ${JSON.stringify(always)}`;
    await redis.admin.hset(KEY, 'chaos:payments', entry);
    const clock = new FakeClock();
    const a = await join({ clock });
    await clock.advance(500_000);
    expect(await a.call()).toBe('chaos');
    await clock.advance(100_001);
    expect(await a.call()).toBe('ok');
  });

  it('finds a change whose message was lost', async () => {
    const a = await join();
    await redis.admin.hset(KEY, 'isolate:payments', `a ${Date.now()} 0 0 on`);
    await until(() => a.state() === 'isolated');
  });

  it('isolates and stops chaos here while frozen, keeps both on recovery, and replays nothing', async () => {
    const a = await join();
    await a.control.setChaos('payments', always);
    // Older than the emergency, and not yet seen by this replica.
    await redis.admin.hset(KEY, 'isolate:payments', `old ${Date.now() - 500} 1 0 `);
    redis.freeze();
    const isolating = a.control.isolate('payments');
    expect(a.state()).toBe('isolated');
    expect(await unreached(isolating)).toBe(true);
    expect(await unreached(a.control.stopChaos())).toBe(true);
    expect(await unreached(a.control.update('payments', { timeout: '9s' }))).toBe(false);
    expect(await unreached(a.control.reset('payments'))).toBe(false);

    redis.thaw();
    await a.recovered();
    const b = await join();
    expect([a.state(), a.timeout()]).toEqual(['isolated', 2000]);
    expect([b.state(), b.timeout(), await b.call()]).toEqual(['closed', 2000, 'chaos']);

    await b.control.close('payments');
    await until(() => a.state() === 'closed');
    expect(await a.call()).toBe('ok');
    // The experiment was reported as stopped here, so resuming ends it for the others too.
    await b.control.resumeChaos();
    await until(async () => (await b.call()) === 'ok');
    expect(await a.call()).toBe('ok');
  });

  it("closes here while frozen, until the fleet's isolation can be read again", async () => {
    const a = await join();
    await a.control.isolate('payments');
    redis.freeze();
    expect(await unreached(a.control.close('payments'))).toBe(true);
    expect(await a.call()).toBe('ok');
    redis.thaw();
    await until(() => a.state() === 'isolated');
  });

  it('keeps what stood when Redis restarts empty, says so once, and builds on it', async () => {
    const a = await join();
    await a.control.isolate('payments');
    await a.control.update('payments', { timeout: '9s' });
    await redis.restart();
    await a.recovered();
    await a.recovered();
    expect([a.state(), a.timeout()]).toEqual(['isolated', 9000]);
    expect(lines("lost the fleet's isolate")).toHaveLength(1);

    await a.control.update('payments', { retry: true });
    const b = await join();
    expect(b.timeout()).toBe(9000);
    await b.control.close('payments');
    await until(() => a.state() === 'closed');
  });

  it('does not go back to an older copy of the store', async () => {
    const a = await join();
    await a.control.close('payments');
    await a.control.setChaos('payments', always);
    const copy = await redis.admin.hgetall(KEY);
    await a.control.reset('payments');
    await a.control.isolate('payments');
    await redis.admin.hset(KEY, copy);
    await a.recovered();
    expect(a.state()).toBe('isolated');
    expect(lines('The store has lost')).toHaveLength(2);
    await a.control.close('payments');
    expect(await a.call()).toBe('ok');
  });

  it("follows a change made after Redis's clock was set back", async () => {
    await redis.admin.hset(KEY, 'isolate:payments', `a ${Date.now() + DAY} 0 0 on`);
    const [a, b] = [await join(), await join()];
    expect(b.state()).toBe('isolated');
    await a.control.close('payments');
    await until(() => b.state() === 'closed');
  });

  it('starts while Redis is frozen, and takes the controls once it answers', async () => {
    await (await join()).control.isolate('payments');
    redis.freeze();
    const late = await join();
    expect(await late.call()).toBe('ok');
    redis.thaw();
    await until(() => late.state() === 'isolated');
  });

  describe('while Redis refuses writes', () => {
    const set = (setting, value) => redis.admin.config('SET', setting, value);
    afterEach(async () => {
      await set('maxmemory', 0);
      await redis.admin.replicaof('NO', 'ONE');
    });

    it.each([
      ['full', () => set('maxmemory', 1)],
      // Its own replica, so that it never finds a master to copy.
      ['read-only', () => redis.admin.replicaof(redis.host, redis.port)],
    ])('reads a %s one at start-up, with entries that are due for tidying', async (_, refuse) => {
      await redis.admin.hset(KEY, {
        'isolate:payments': 'a 1 0 0 on',
        'isolate:mail': 'b 1 1 2 ',
        'chaos:mail': `c 1 0 ${Date.now() + 60_000} false`,
      });
      await refuse();
      expect((await join()).state()).toBe('isolated');
    });

    it('stores controls in a full one, and writes them back to it', async () => {
      await set('maxmemory', 1);
      const [a, b] = [await join(), await join()];
      await a.control.isolate('payments');
      await until(() => b.state() === 'isolated');
      await redis.admin.del(KEY);
      await redis.admin.publish('test:v1:0:controls', '');
      await until(() => redis.admin.exists(KEY));
      await b.control.close('payments');
      await until(() => a.state() === 'closed');
      await expect(redis.admin.set('other', 1)).rejects.toThrow('OOM');
    });

    it('isolates only here when it is read-only', async () => {
      const a = await join();
      await redis.admin.replicaof(redis.host, redis.port);
      expect(await unreached(a.control.isolate('payments'))).toBe(true);
      expect(a.state()).toBe('isolated');
    });
  });

  it('has the dashboard say that only this replica was reached', async () => {
    const { act, pipeline } = await serveDashboard(undefined, { resilience: { store: store() } });
    await redis.kill();
    const { status, text } = await act({ action: 'isolate', pipeline: 'payments' });
    expect([status, pipeline().circuitState]).toEqual([503, 'isolated']);
    expect(JSON.parse(text).message).toContain('taken effect on this replica only');
    expect(
      lines("Dashboard: Isolated the circuit of 'payments' on this replica only"),
    ).toHaveLength(1);

    const chaos = {
      action: 'startChaos',
      pipeline: 'payments',
      kind: 'fault',
      rate: 1,
      duration: 9,
    };
    expect((await act(chaos)).text).toContain('has not been applied');
    expect(lines('Dashboard: Started')).toEqual([]);
  });
});
