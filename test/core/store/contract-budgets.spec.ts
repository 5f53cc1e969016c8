import { setTimeout as sleep } from 'node:timers/promises';
import { eachStore } from '../../support/stores.js';
import { until } from '../../support/until.js';
import { shop } from '../../support/store/limits.js';

describe.each([
  ['retry', { maxRetryAttempts: 1, delay: 0 }],
  ['hedging', { maxHedgedAttempts: 1, delay: Infinity }],
])('%s', (kind, options) => {
  eachStore('A shared budget', ({ replica }) => {
    const budgeted = (budget, rest = {}) =>
      shop(replica, {
        [kind]: { ...options, budget: { shared: true, minPerSecond: 0, window: '1h', ...budget } },
        ...rest,
      });
    /** Makes a failing call, and tells whether it got a second attempt. */
    const triesAgain = async ({ call }, callOptions?) => {
      let attempts = 0;
      await call(async () => {
        attempts++;
        await sleep(1);
        throw new Error('down');
      }, callOptions);
      return attempts === 2;
    };

    it("lets one replica spend what another's calls have earned", async () => {
      const [a, b] = [await budgeted({ ratio: 1 / 4000 }), await budgeted({ ratio: 1 / 4000 })];
      await a.calls(4000);
      await until(() => triesAgain(b), 4000);
    });

    it('counts the extra attempts of all replicas against one reserve', async () => {
      const budget = { ratio: 0, minPerSecond: 10 / 3600 };
      const replicas = [await budgeted(budget), await budgeted(budget)];
      let extra = 0;
      for (let index = 0; index < 40; index++)
        extra += Number(await triesAgain(replicas[index % 2]));
      expect(extra).toBeGreaterThanOrEqual(10);
      expect(extra).toBeLessThanOrEqual(13);
    });

    it('forgets attempts that have left the window', async () => {
      const a = await budgeted({ ratio: 0, minPerSecond: 2, window: 500 });
      await until(async () => !(await triesAgain(a)));
      await until(() => triesAgain(a));
    });

    it('keeps what was spent through a reload, in each partition', async () => {
      const partitionBy = ({ partition }) => partition;
      const a = await budgeted({ ratio: 0, minPerSecond: 1 / 3600 }, { partitionBy });
      expect(await triesAgain(a, { partition: 'x' })).toBe(true);
      await a.update({ [kind]: { budget: { ratio: 0.01 } } });
      expect(await triesAgain(a, { partition: 'x' })).toBe(false);
      expect(await triesAgain(a, { partition: 'y' })).toBe(true);
    });
  });
});
