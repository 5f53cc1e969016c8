import {
  All,
  Controller,
  Get,
  Module,
  Post,
  RequestMethod,
  Version,
  VERSION_NEUTRAL,
  VersioningType,
} from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { Timeout } from 'nestjs-resilience-pipelines';
import { NeverShed, Priority } from 'nestjs-resilience-pipelines/shedding';
import { decorate } from '../support/decorate.js';
import { ourLogs } from '../support/nest.js';
import { overload, platforms, serveShedding } from './support.js';

/** Each route answers with the priority that it has been given. */
function controller(options, routes: [priority: any, ...MethodDecorator[]][]) {
  class Routes {}
  routes.forEach(([priority, ...decorators], index) => {
    Routes.prototype[`route${index}`] = () => priority;
    decorate(Routes, `route${index}`, [Priority(priority), ...decorators]);
  });
  Controller(options)(Routes);
  return Routes;
}

describe.each(platforms)("a request's priority on %s", (platform, adapter) => {
  /** Checks that each request is shed with the priority of the route to which the real router takes it. */
  async function agreesWithRouter(given, requests: [path: string, init?: any][]) {
    const { send } = await serveShedding(adapter(), given);
    const ask = () => Promise.all(requests.map(([path, init]) => send(path, init)));
    const routed = (await ask()).map(({ status, body }) => (status === 404 ? 'normal' : body));
    overload();
    expect((await ask()).map(({ headers }) => headers['x-request-shed'])).toEqual(routed);
    return routed;
  }

  it('follows methods, parameters and wildcards', async () => {
    const isExpress = platform === 'Express';
    const orders = controller(
      ['orders', 'purchases'],
      [
        ['low', Get('export')],
        ['high', Get(':id.csv')],
        ['critical', Get(':id')],
        ['high', Post()],
        ['low', All(':id/notes')],
        ['high', Get(isExpress ? ':id/files/*path' : ':id/files/*')],
        ['low', Get(isExpress ? ':id/page{/:number}' : ':id/page/:number?')],
      ],
    );
    const routed = await agreesWithRouter({ controllers: [orders] }, [
      ['/orders/export?id=1'],
      ['/purchases/7'],
      ['/orders/7.csv'],
      ['/orders', { method: 'POST' }],
      ['/orders'],
      ['/orders/7/notes', { method: 'DELETE' }],
      ['/orders/7/files/a/b'],
      ['/orders/7/page'],
      ['/orders/7/page/2'],
      ['/orders/7/page/2/3'],
    ]);

    expect(routed.join(' ')).toBe('low critical high high normal low high low low normal');
  });

  it("follows the global prefix, its exclusions, a module's path and versions in the path", async () => {
    @Module({ controllers: [controller('users', [['high', Get()]])] })
    class AdminModule {}
    const cart = controller('cart', [
      ['low', Get()],
      ['critical', Get(), Version(['2', VERSION_NEUTRAL])],
      ['high', Get('open')],
    ]);
    const prepare = (app) => {
      app.setGlobalPrefix('api', { exclude: [{ path: 'cart/open', method: RequestMethod.GET }] });
      app.enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
    };
    const imports = [AdminModule, RouterModule.register([{ path: 'admin', module: AdminModule }])];
    const paths = '/api/v1/cart /api/v2/cart /api/cart /v2/cart /v1/cart/open /api/v1/admin/users';
    const routed = await agreesWithRouter(
      { controllers: [cart], imports, prepare },
      paths.split(' ').map((path) => [path]),
    );

    expect(routed.join(' ')).toBe('low critical critical normal high high');
  });

  it.each([
    [
      'a header',
      { type: VersioningType.HEADER, header: 'X-Version' },
      (it) => ({ 'x-version': it }),
    ],
    [
      'the media type',
      { type: VersioningType.MEDIA_TYPE, key: 'v=' },
      (it) => ({ accept: `application/json;v=${it}` }),
    ],
    [
      'a function',
      { type: VersioningType.CUSTOM, extractor: ({ headers }) => [headers.own] },
      (it) => ({ own: it }),
    ],
  ])('follows a version from %s', async (_, versioning, headersFor) => {
    const cart = controller('cart', [
      ['low', Get(), Version('1')],
      ['critical', Get(), Version(['2', '3'])],
    ]);
    const routed = await agreesWithRouter(
      { controllers: [cart], prepare: (app) => app.enableVersioning(versioning) },
      ['1', '3', '4'].map((version) => ['/cart', { headers: headersFor(version) }]),
    );

    expect(routed.join(' ')).toBe('low critical normal');
  });

  it("is a method's before its controller's, also when inherited or wrapped by a strategy", async () => {
    class Base {
      @Get('inherited') inherited() {}
    }
    @Controller('shop')
    @Priority('low')
    class Shop extends Base {
      @Get('own') @Timeout('1s') @Priority('high') async own() {}
      @Get('probe') @NeverShed() probe() {}
    }
    const { send } = await serveShedding(adapter(), { controllers: [Shop] });
    overload();
    const shedAs = async (path, init?) => (await send(path, init)).headers['x-request-shed'];

    expect(await shedAs('/shop/inherited')).toBe('low');
    expect(await shedAs('/shop/own', { method: 'HEAD' })).toBe('high');
    expect(await shedAs('/shop/%E0%A4%A')).toBe(platform === 'Express' ? 'normal' : undefined);
    expect((await send('/shop/probe')).status).toBe(200);
  });

  it("comes from a client's header only through the priority function", async () => {
    const priority = ({ headers }, ofRoute) => {
      if (headers.tenant === 'broken') throw new Error('no such tenant');
      if (headers.tenant === 'async') return Promise.reject(new Error('too late'));
      return headers.tenant === 'premium' && ofRoute === 'low' ? 'critical' : undefined;
    };
    const controllers = [controller('', [['low', Get('feed')]])];
    const { send } = await serveShedding(adapter(), { controllers, shedding: { priority } });
    overload();
    const shedAs = async (headers) => (await send('/feed', { headers })).headers['x-request-shed'];

    expect(await shedAs({ priority: 'u=0', 'x-request-shed': 'critical' })).toBe('low');
    expect(await shedAs({ tenant: 'premium' })).toBe('critical');
    expect(await shedAs({ tenant: 'broken' })).toBe('low');
    expect(await shedAs({ tenant: 'async' })).toBe('low');
    expect(ourLogs().map(({ message }) => message)).toContainEqual(
      expect.stringMatching(/ResilienceSheddingModule.priority failed: .*no such tenant/),
    );
  });
});

it.each(['urgent', undefined])('rejects @Priority(%p), and lists the priorities', (given) => {
  expect(() => Priority(given as never)).toThrow(
    /@Priority.*'critical', 'high', 'normal' or 'low'/s,
  );
});
