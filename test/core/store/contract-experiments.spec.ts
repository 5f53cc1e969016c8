import { operate } from '../../support/config.js';
import { start } from '../../support/nest.js';
import { describeWithRedis, useRedis } from '../../support/redis.js';
import { eachStore, redisStore } from '../../support/stores.js';
import { until } from '../../support/until.js';

const always = { injectionRate: 1, fault: true };
const abortWhen = { failureRatio: 0.5, minimumThroughput: 3 };
const options = { pipelines: { pay: {} }, chaos: { enabled: true } };

function steer(app) {
  const it = operate(app);
  return {
    ...it,
    hasChaos: () => it.options('pay', 'chaos') !== undefined,
    reasons: () => it.events('OnChaosEnded').map(({ reason }) => reason),
    async faults(calls: number) {
      let count = 0;
      while (calls-- > 0) if (!(await it.get('pay').executeOutcome(() => 'ok')).ok) count++;
      return count;
    },
  };
}

eachStore('chaos experiments', ({ replica }) => {
  const join = async () => steer(await replica(options));

  it('are aborted everywhere by one replica, even one that joined later', async () => {
    const [a, b] = [await join(), await join()];
    await a.control.setChaos('pay', always, { abortWhen });
    await until(b.hasChaos);
    const late = await join();
    expect([await b.faults(2), await late.faults(10)]).toEqual([2, 3]);

    await until(() => !a.hasChaos() && !b.hasChaos());
    expect([a, b, late].map((it) => it.reasons())).toEqual([['aborted'], ['aborted'], ['aborted']]);
    expect(b.events('OnChaosEnded')[0].during.calls).toBe(2);
    expect((await join()).hasChaos()).toBe(false);
  });

  it('do not pass abortWhen on to the chaos that replaces them', async () => {
    const [a, b] = [await join(), await join()];
    await a.control.setChaos('pay', always, { abortWhen, duration: '1h' });
    await until(b.hasChaos);
    await a.control.setChaos('pay', always);
    await until(() => b.reasons().length === 1);
    expect(await b.faults(10)).toBe(10);
    await a.control.reset('pay');
    await until(() => !b.hasChaos());
    expect(b.reasons()).toEqual(['replaced', 'reset']);
  });

  it('give each replica one result when they expire', async () => {
    const [a, b] = [await join(), await join()];
    await a.control.setChaos('pay', always, { duration: '500ms' });
    await until(() => b.reasons().length === 1 && !a.hasChaos());
    await a.control.reset('pay');
    expect([a.reasons(), b.reasons()]).toEqual([['expired'], ['expired']]);
  });
});

describeWithRedis('a chaos experiment in Redis', () => {
  const redis = useRedis();
  const join = async () =>
    steer(await start({ ...options, store: redisStore(redis, { timeout: '500ms' }) }));
  const stored = () => redis.admin.hgetall('resilience:v1:{controls}');

  it('leaves the entry that older replicas read as it is without abortWhen', async () => {
    const a = await join();
    await a.control.setChaos('pay', always, { abortWhen });
    const entry = (await stored())['chaos:pay'];
    expect(entry).toContain('injectionRate');
    expect(entry).not.toMatch(/abort|failureRatio/);
  });

  it('is aborted everywhere although Redis has lost it', async () => {
    const [a, b] = [await join(), await join()];
    await a.control.setChaos('pay', always, { abortWhen });
    await until(b.hasChaos);
    await redis.admin.flushall();
    await a.faults(3);
    await until(() => !b.hasChaos());
    expect(b.reasons()).toEqual(['aborted']);
  });

  it('is aborted here at once while Redis is away, and elsewhere when it is back', async () => {
    const [a, b] = [await join(), await join()];
    await a.control.setChaos('pay', always, { abortWhen });
    await until(b.hasChaos);
    redis.freeze();
    expect(await a.faults(10)).toBe(3);
    await until(() => a.events('OnStoreLost').length > 0);
    redis.thaw();
    await until(() => !b.hasChaos());
    expect([a.hasChaos(), a.reasons(), b.reasons()]).toEqual([false, ['aborted'], ['aborted']]);
  });
});
