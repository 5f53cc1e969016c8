import { AsyncLocalStorage } from 'node:async_hooks';
import { jest } from '@jest/globals';
import { Fallback, Retry, Timeout, TotalTimeout } from 'nestjs-resilience-pipelines';
import PQueue from 'p-queue';
import { fail, hang, script } from '../../support/calls.js';
import { FakeClock, flush } from '../../support/clock.js';
import { Around, decorate } from '../../support/decorate.js';
import { start, twice } from '../../support/nest.js';

let clock: FakeClock;
beforeEach(() => void (clock = new FakeClock()));
afterEach(() => jest.restoreAllMocks());

const sleep = (ms) => new Promise<void>((done) => clock.schedule(done, ms));
const settled = (call) => call.catch(({ name }) => name);
const provide = async (type) => (await start({ clock }, [type])).get(type);

/** Somebody else's decorator, which runs the method as `how` says. */
const Foreign = (how) => (_prototype, _key, descriptor) => {
  const method = descriptor.value;
  descriptor.value = async function (...args) {
    return how((...given) => method.apply(this, given), args);
  };
};
const waits = (call, args) => sleep(5).then(() => call(...args));
const byName = TotalTimeout(({ context }) => (context.args[0] === 'ann' ? 50 : 5000));

function users(...decorators) {
  class Users {
    async find() {
      await sleep(200);
      return 'found';
    }
  }
  return provide(decorate(Users, 'find', decorators));
}

describe('concurrent calls with equal arguments each stop retrying at their own timeout', () => {
  let runs: number[];
  const down = async () => {
    runs.push(clock.now());
    throw new Error('down');
  };
  const retry = Retry({ maxRetryAttempts: 10, delay: 30 });
  const behind = (how) => {
    class Rates {
      async rate() {
        await down();
      }
    }
    return decorate(Rates, 'rate', [TotalTimeout(100), Foreign(how), retry]);
  };
  const throughSuper = () => {
    class Base {
      @retry async rate(_currency) {
        await down();
      }
    }
    class Rates extends Base {
      @TotalTimeout(100) override async rate(currency) {
        await sleep(5);
        await super.rate(currency);
      }
    }
    return Rates;
  };
  const triesTwice = (call, args) => waits(call, args).catch(() => waits(call, args));

  it.each([
    ['behind a decorator that waits', () => behind(waits)],
    ['behind one that calls again', () => behind(triesTwice)],
    ['through super', throughSuper],
  ])('%s', async (_, type) => {
    runs = [];
    const rates = await provide(type());
    const calls = [settled(rates.rate('EUR')), settled(rates.rate('EUR'))];
    await clock.advance(1000);
    await Promise.all(calls);
    expect(runs).toEqual([5, 5, 35, 35, 65, 65, 95, 95]);
  });
});

describe("a call never gets another caller's timeout", () => {
  it('behind a decorator that changes the arguments', async () => {
    const lowerCase = Foreign((call, [name]) => waits(call, [name.toLowerCase()]));
    const service = await users(byName, lowerCase, Timeout('5s'));
    const calls = [settled(service.find('ANN')), settled(service.find('ann'))];
    await clock.advance(1000);
    expect(await Promise.all(calls)).toEqual(['found', 'TimeoutRejectedError']);
  });
});

describe('behind p-queue, which starts a call in the async context of the one before', () => {
  const queued = (queue = new PQueue({ concurrency: 1 })) =>
    Foreign((call, args) => queue.add(() => call(...args)));

  it.each([
    ['other', ['a', 'b']],
    ['the same', ['a', 'a']],
  ])("a call with %s arguments does not get that one's timeout", async (_, [first, second]) => {
    const work = script(hang, () => sleep(10).then(() => 'ok'));
    class Mail {
      async send() {
        return work();
      }
    }
    const mail = await provide(decorate(Mail, 'send', [TotalTimeout(300), queued(), Retry()]));
    const calls = [settled(mail.send(first)), sleep(200).then(() => settled(mail.send(second)))];
    await clock.advance(1000);
    expect(await Promise.all(calls)).toEqual(['TimeoutRejectedError', 'ok']);
  });

  it('calls that have timed out in the queue start no attempt later', async () => {
    const starts = [];
    class Mail {
      async send(_to) {
        starts.push(clock.now());
        await sleep(60).then(fail);
      }
    }
    const decorators = [TotalTimeout(100), queued(), Retry({ delay: 0 })];
    const mail = await provide(decorate(Mail, 'send', decorators));
    for (const to of ['a', 'b', 'c']) void settled(mail.send(to));
    await clock.advance(2000);
    expect(starts).toEqual([0, 60, 100, 100]);
  });
});

it('a direct call of a fallback method is not taken for the fallback that is on its way', async () => {
  class Prices {
    @Fallback({ method: 'cached' })
    async live(who) {
      if (who === 'falls back') throw new Error('live is down');
      return 'live';
    }
    @Foreign((call, args) => sleep(args[0] === 'direct' ? 1 : 10).then(() => call(...args)))
    @Fallback({ method: 'live' })
    async cached(_who) {
      throw new Error('cache is down');
    }
  }
  const prices = await provide(Prices);
  const first = prices.live('falls back').catch(({ message }) => message);
  await flush();
  const direct = prices.cached('direct').catch(({ message }) => message);
  await clock.advance(10);
  expect([await first, await direct]).toEqual(['cache is down', 'live']);
});

it("async context is used only where somebody else's code lies between two of our wrappers", async () => {
  class Shop {
    @Around([])
    @Fallback({ method: 'plain' })
    @Retry(twice)
    async above() {
      throw new Error('down');
    }
    @Timeout('1m') async plain() {}
    @Retry() @Around([]) @Timeout('1m') async between() {}
  }
  const shop = await provide(Shop);
  const run = jest.spyOn(AsyncLocalStorage.prototype, 'run');
  await shop.above();
  expect(run).not.toHaveBeenCalled();
  await shop.between();
  expect(run).toHaveBeenCalledTimes(1);
});
