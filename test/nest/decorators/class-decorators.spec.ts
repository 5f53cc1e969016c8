import { Controller, Get, HttpCode, Injectable, Param, Post, Sse } from '@nestjs/common';
import {
  CircuitBreaker,
  Fallback,
  Idempotent,
  PipelineProvider,
  ResilienceModule,
  Resilient,
  Retry,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { Observable, of, throwError } from 'rxjs';
import { kindsOf, mistakes, serve, strategiesOf, tripAtOnce, twice } from '../../support/nest.js';

const host = (controllers, options = {}) =>
  serve({ imports: [ResilienceModule.forRoot(options)], controllers });
const down = () => {
  throw new Error('down');
};

describe('a decorator on a controller', () => {
  @Controller()
  @Retry(twice)
  @Timeout('5s')
  class Shop {
    runs = 0;

    @Get('async/:id')
    @HttpCode(202)
    async item(@Param('id') id) {
      return this.flaky(`item ${id}`);
    }

    @Get('plain')
    plain() {
      return this.flaky('plain');
    }

    @Get('observable')
    typed(): Observable<string> {
      return of(this.flaky('observable'));
    }

    @Get('untyped')
    untyped() {
      return ++this.runs < 3 ? throwError(() => new Error('down')) : of('first', 'untyped');
    }

    @Sse('events')
    events() {
      return of({ data: this.flaky('one') }, { data: 'two' });
    }

    @Get('own')
    @Retry({ maxRetryAttempts: 5, delay: 0 })
    async own() {}

    flaky(answer) {
      return ++this.runs < 3 ? down() : answer;
    }
  }

  it.each([
    ['/async/7', 202, 'item 7'],
    ['/plain', 200, 'plain'],
    ['/observable', 200, 'observable'],
    ['/untyped', 200, 'untyped'],
    ['/events', 200, expect.stringMatching(/data: one\n[^]*data: two\n/)],
  ])('covers %s', async (path, status, body) => {
    const response = await (await host([Shop])).request(path);
    expect([response.status, await response.text()]).toEqual([status, body]);
  });

  it("gives way to a handler's own of that kind, and leaves other methods alone", async () => {
    const { app } = await host([Shop]);
    const [retry, timeout] = strategiesOf(app, 'Shop.own');
    expect([retry.options.maxRetryAttempts, timeout.options.timeout]).toEqual([5, 5000]);
    expect(app.get(PipelineProvider).list()).not.toContain('Shop.flaky');
    expect(() => app.get(Shop).flaky()).toThrow('down');
  });

  it.each([
    ['inline options give each handler its own', tripAtOnce, 200],
    ['a name gives all handlers one', 'shop', 503],
  ])('%s circuit', async (_, argument, status) => {
    @Controller()
    @CircuitBreaker(argument)
    class Pages {
      @Get('bad')
      async bad() {
        down();
      }

      @Get('good')
      async good() {}
    }
    const { request } = await host([Pages], {
      pipelines: { shop: { circuitBreaker: tripAtOnce } },
    });
    await request('/bad');
    expect((await request('/good')).status).toBe(status);
  });

  it.each([
    ['an object', { timeout: '9s' }],
    ['a name', 'slow'],
    ['a parent', { extends: 'slow' }],
    ['a builder', (it) => it.addTimeout('9s')],
  ])("gives way to a handler's @Resilient that has its kind from %s", async (_, definition) => {
    @Controller()
    @Retry(twice)
    @Timeout('1s')
    class Reports {
      @Get()
      @Resilient(definition)
      async yearly() {}
    }
    const { app } = await host([Reports], { pipelines: { slow: { timeout: '9s' } } });
    const found = strategiesOf(app, 'Reports.yearly').map(
      ({ kind, options }) => options.timeout ?? kind,
    );
    expect(found).toEqual(['retry', 9000]);
  });

  it('asks for @Idempotent() on each handler that changes things', async () => {
    @Controller()
    @Retry()
    class Orders {
      @Post('a')
      async unsafe() {}

      @Post('b')
      @Idempotent()
      async safe() {}
    }
    const message = await mistakes(host([Orders]));
    expect([message.includes('Orders.unsafe'), message.includes('Orders.safe')]).toEqual([
      true,
      false,
    ]);
  });
});

describe('a decorator on a class with relatives', () => {
  class Crud {
    @Get('list')
    async list() {
      down();
    }
  }

  it('covers inherited handlers, and leaves the base class and its other heirs alone', async () => {
    @Controller('a')
    @Fallback({ value: 'a' })
    class Covered extends Crud {}
    @Controller('b')
    class Bare extends Crud {}

    const { request } = await host([Covered, Bare]);
    expect(await (await request('/a/list')).text()).toBe('a');
    expect((await request('/b/list')).status).toBe(500);
  });

  it("covers a subclass's handlers, unless the subclass has its own of that kind", async () => {
    @Fallback({ value: 'base' })
    @Timeout('1s')
    class Base extends Crud {}
    @Controller('a')
    class Heir extends Base {
      @Get('more')
      async more() {
        down();
      }
    }
    @Controller('b')
    @Fallback({ value: 'own' })
    class Rebel extends Base {}

    const { app, request } = await host([Heir, Rebel]);
    const texts = ['/a/list', '/a/more', '/b/list'].map(async (it) => (await request(it)).text());
    expect(await Promise.all(texts)).toEqual(['base', 'base', 'own']);
    expect(kindsOf(app, 'Heir.more')).toEqual(['fallback', 'timeout']);
  });
});

describe('a decorator on another class', () => {
  it('says why it cannot go there', () => {
    @Injectable()
    class Payments {
      async charge() {}
    }
    expect(() => Resilient('payments')(Payments)).toThrow(
      /^Payments: @Resilient on a class covers its routes.*Put it on each instance method/,
    );
  });
});
