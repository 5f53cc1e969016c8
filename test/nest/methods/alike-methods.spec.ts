import { Injectable } from '@nestjs/common';
import {
  BrokenCircuitError,
  CircuitBreaker,
  Fallback,
  Resilient,
} from 'nestjs-resilience-pipelines';
import { start, tripAtOnce } from '../../support/nest.js';

const down = () => Promise.reject(new Error('down'));

describe('neighbouring methods with the same decorators', () => {
  it('each have their own circuit', async () => {
    @Injectable()
    class Shop {
      @CircuitBreaker(tripAtOnce) async first() {
        return down();
      }
      @CircuitBreaker(tripAtOnce) async second() {
        return 'ok';
      }
    }
    const shop = (await start({}, [Shop])).get(Shop);

    await expect(shop.first()).rejects.toThrow('down');

    await expect(shop.first()).rejects.toThrow(BrokenCircuitError);
    expect(await shop.second()).toBe('ok');
  });

  it('each return their own fallback value', async () => {
    const values = [[], []];
    @Injectable()
    class Shop {
      @Fallback({ value: values[0] }) async first() {
        return down();
      }
      @Fallback({ value: values[1] }) async second() {
        return down();
      }
    }
    const shop = (await start({}, [Shop])).get(Shop);

    expect(await shop.first()).toBe(values[0]);
    expect(await shop.second()).toBe(values[1]);
  });

  it('each run their builder function, which may make state', async () => {
    let runs = 0;
    const recipe = (builder) => builder.addFallback({ value: ++runs });
    @Injectable()
    class Shop {
      @Resilient(recipe) async first() {
        return down();
      }
      @Resilient(recipe) async second() {
        return down();
      }
    }
    const shop = (await start({}, [Shop])).get(Shop);

    expect([await shop.first(), await shop.second()]).toEqual([1, 2]);
  });
});
