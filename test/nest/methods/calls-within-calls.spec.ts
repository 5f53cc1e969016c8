import {
  CallContext,
  Fallback,
  PipelineProvider,
  Resilient,
  Retry,
  Signal,
  Timeout,
  TotalTimeout,
} from 'nestjs-resilience-pipelines';
import { lastValueFrom, Observable, throwError } from 'rxjs';
import { FakeClock, flush } from '../../support/clock.js';
import { Around } from '../../support/decorate.js';
import { never, start, twice } from '../../support/nest.js';

class Gateway {
  seen = [];

  @Timeout('1m')
  async charge(order, @CallContext() context?) {
    const { idempotencyKey: key, signal } = context;
    this.seen.push({ order, key, signal });
    if (order === 'hangs') await never();
  }
}

const failTwice = (context) => {
  if (context.attemptNumber < 2) throw new Error('down');
};

class Heir extends Gateway {
  gateway = this;

  pay(...orders) {
    return this.charge(orders);
  }

  @TotalTimeout('1s')
  @Retry(twice)
  override async charge(orders, @CallContext() context?) {
    for (const order of orders) await super.charge(order, context);
    failTwice(context);
  }
}

class Client {
  gateway = new Gateway();

  pay(...orders) {
    return this.chargeAll(orders);
  }

  @TotalTimeout('1s')
  @Retry(twice)
  async chargeAll(orders, @CallContext() context?) {
    for (const order of orders) await this.gateway.charge(order, context);
    failTwice(context);
  }
}

describe.each([
  ['to super', Heir],
  ['that is handed a context', Client],
])('a call %s', (_, Shop) => {
  let clock, shop;
  beforeEach(async () => {
    clock = new FakeClock();
    const app = await start({ clock }, [Shop]);
    shop = app.get(Shop);
    app.get(PipelineProvider).bind(shop.gateway);
  });
  const keys = () => shop.gateway.seen.map(({ key }) => key);

  it('has one key on every outer attempt, and another than its neighbour', async () => {
    await shop.pay('a', 'a');
    const [first, second] = keys();
    expect(first).not.toBe(second);
    expect(keys()).toEqual([first, second, first, second, first, second]);
  });

  it('has another key in another outer call', async () => {
    await Promise.all([shop.pay('a'), shop.pay('a')]);
    expect(new Set(keys()).size).toBe(2);
  });

  it('is aborted at the outer deadline', async () => {
    const paying = shop.pay('hangs').catch(({ name }) => name);
    await flush();
    const [{ signal }] = shop.gateway.seen;
    expect(signal.aborted).toBe(false);
    await clock.advance(1000);
    expect([await paying, signal.aborted]).toEqual(['TimeoutRejectedError', true]);
  });
});

describe('a call to super that is handed nothing', () => {
  it('keeps its key after any wait, among calls that look alike', async () => {
    class Shop extends Gateway {
      @Retry(twice)
      override async charge(_order, @CallContext() context?) {
        await flush();
        await super.charge('goods');
        await super.charge('postage');
        failTwice(context);
      }
    }
    const shop = (await start({}, [Shop])).get(Shop);
    await Promise.all([shop.charge('a'), shop.charge('a')]);
    const uses = new Map();
    for (const { key, order } of shop.seen) uses.set(key, [...(uses.get(key) ?? []), order]);
    const [goods, postage] = [Array(3).fill('goods'), Array(3).fill('postage')];
    expect([...uses.values()].sort()).toEqual([goods, goods, postage, postage]);
  });

  it('is aborted with its own caller, and not with another', async () => {
    class Base {
      signals = {};

      @Timeout('1m')
      async wait(name, @Signal() signal?) {
        this.signals[name] = signal;
        await never();
      }
    }
    class Shop extends Base {
      @Retry()
      override async wait(name, @Signal() _signal?) {
        await flush();
        await super.wait(name);
      }
    }
    const shop = (await start({ clock: new FakeClock() }, [Shop])).get(Shop);
    const controller = new AbortController();
    void shop.wait('stays');
    const leaves = shop.wait('leaves', controller.signal);
    await flush();
    controller.abort(new Error('gone'));
    await expect(leaves).rejects.toThrow('gone');
    expect([shop.signals.stays.aborted, shop.signals.leaves.aborted]).toEqual([false, true]);
  });
});

describe('a call that is handed a context', () => {
  it("keeps its key, and its own, when a neighbour's fallback makes such a call too", async () => {
    class Shop extends Gateway {
      @Retry(twice)
      async pay(@CallContext() context?) {
        await this.voucher(context.attemptNumber === 0, context);
        await this.charge('postage', context);
        failTwice(context);
      }

      @Fallback({ method: 'byCard' })
      async voucher(fails, @CallContext() context) {
        await this.charge('voucher', context);
        if (fails) throw new Error('down');
      }

      async byCard(_fails, context) {
        await this.charge('goods', context);
      }
    }
    const shop = (await start({}, [Shop])).get(Shop);
    await shop.pay();
    expect(new Set(shop.seen.map(({ key }) => key)).size).toBe(3);
    expect(new Set(shop.seen.map(({ order, key }) => order + key)).size).toBe(3);
  });

  it('begins no backoff that would end after the outer deadline', async () => {
    class Shop {
      @TotalTimeout('1s')
      async order(@CallContext() context?) {
        return this.charge(context);
      }

      @Retry({ delay: '2s', useJitter: false })
      async charge(@CallContext() _context) {
        throw new Error('down');
      }
    }
    const shop = (await start({ clock: new FakeClock() }, [Shop])).get(Shop);
    await expect(shop.order()).rejects.toThrow('down');
  });
});

describe('a call that is handed a context and a signal of its own', () => {
  it.each(['outer', 'own'])('ends when the %s one aborts', async (which) => {
    class Shop {
      @Timeout('1m')
      async wait(@CallContext() _context, @Signal() _signal) {
        await never();
      }
    }
    const app = await start({ pipelines: { outer: {} } }, [Shop]);
    const controllers = { outer: new AbortController(), own: new AbortController() };
    let inner;
    const outer = app
      .get(PipelineProvider)
      .get('outer')
      .executeOutcome((context) => (inner = app.get(Shop).wait(context, controllers.own.signal)), {
        signal: controllers.outer.signal,
      });
    controllers[which].abort(new Error(which));
    await expect(inner).rejects.toThrow(which);
    await outer;
  });
});

describe('methods that fall back to each other', () => {
  const down = (name, ran) => {
    ran.push(name);
    throw new Error(`${name} is down`);
  };

  class Ring {
    @Fallback({ method: 'b' })
    async a(ran) {
      down('a', ran);
    }

    @Around([])
    @Fallback({ method: 'c' })
    async b(ran) {
      down('b', ran);
    }

    @Resilient({ fallback: { method: 'a' } })
    @Around([])
    @Timeout('1m')
    async c(ran) {
      down('c', ran);
    }
  }

  it('end after one round with the last error, each call by itself', async () => {
    const ring = (await start({}, [Ring])).get(Ring);
    const runs = { a: [], b: [], c: [] };
    const errors = await Promise.all(
      Object.entries(runs).map(([name, ran]) => ring[name](ran).catch(({ message }) => message)),
    );
    expect(runs).toEqual({ a: ['a', 'b', 'c'], b: ['b', 'c', 'a'], c: ['c', 'a', 'b'] });
    expect(errors).toEqual(['c is down', 'a is down', 'b is down']);
  });

  it('end after one round as Observables and as generators', async () => {
    class Feeds {
      ran = [];

      @Fallback({ method: 'b' })
      a(): Observable<unknown> {
        return throwError(() => down('a', this.ran));
      }

      @Fallback({ method: 'a' })
      b(): Observable<unknown> {
        return throwError(() => down('b', this.ran));
      }

      @Fallback({ method: 'd' })
      async *c() {
        yield down('c', this.ran);
      }

      @Fallback({ method: 'c' })
      async *d() {
        yield down('d', this.ran);
      }
    }
    const feeds = (await start({}, [Feeds])).get(Feeds);
    await expect(lastValueFrom(feeds.a())).rejects.toThrow('b is down');
    await expect(feeds.c().next()).rejects.toThrow('d is down');
    expect(feeds.ran).toEqual(['a', 'b', 'c', 'd']);
  });

  it('leave a later call of the first from the second its own fallback', async () => {
    class Prices {
      @Fallback({ method: 'cached' })
      async live(item) {
        throw new Error(`no ${item}`);
      }

      async cached(item) {
        return item === 'box' ? [await this.live('lid')] : item;
      }
    }
    expect(await (await start({}, [Prices])).get(Prices).live('box')).toEqual(['lid']);
  });
});
