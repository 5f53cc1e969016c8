import {
  Catch,
  Controller,
  Get,
  HttpException,
  Inject,
  Injectable,
  NotFoundException,
  Scope,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, REQUEST } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { ClsModule, ClsService } from 'nestjs-cls';
import { ResilienceError, ResilienceModule } from 'nestjs-resilience-pipelines';
import { closeAfterTest, logs, serve, testingModule } from '../../support/nest.js';
import { OPEN, refusal } from '../handlers/transport-support.js';

const refuse = () => Promise.reject(refusal());
const refusing = { provide: APP_GUARD, useValue: { canActivate: refuse } };

/** A filter's class, which answers with its name and the class of what it caught. */
function filter(name, ...types) {
  @Catch(...types)
  class Filter {
    catch(exception, host) {
      const response = host.switchToHttp().getResponse();
      response.status(418).send(`${name}: ${exception.constructor.name}`);
    }
  }
  return Filter;
}

function controller({ onClass = [], onMethod = [], scope = Scope.DEFAULT }) {
  @Controller({ scope })
  @UseFilters(...onClass)
  class Orders {
    @Get()
    @UseFilters(...onMethod)
    list() {}
  }
  return Orders;
}

const MAPPED = 'ServiceUnavailableException';
const RAW = 'BrokenCircuitError';

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('an error of ours before the handler, on %s', (_, Adapter) => {
  const open = ({ imports = [], providers = [refusing], ...rest }) =>
    serve({ imports: [ResilienceModule.forRoot(), ...imports], providers, ...rest }, new Adapter());
  const textOf = async (metadata) => (await (await open(metadata)).request('/')).text();

  it("gets a handler's status, body and Retry-After, and is not logged", async () => {
    const response = await (await open({ controllers: [controller({})] })).request('/');
    expect([response.status, response.headers.get('retry-after')]).toEqual([503, '2']);
    expect(await response.json()).toEqual(OPEN);
    expect(logs.filter(({ level }) => level === 'error')).toEqual([]);
  });

  describe.each(['DEFAULT', 'REQUEST'])('in a controller of %s scope', (scope) => {
    it.each([
      [`class: ${MAPPED}`, { onClass: [filter('class')] }],
      [`class: ${MAPPED}`, { onClass: [new (filter('class', HttpException))()] }],
      [`class: ${MAPPED}`, { onClass: [filter('class', Error)] }],
      [`method: ${MAPPED}`, { onClass: [filter('class')], onMethod: [filter('method')] }],
      [`method: ${MAPPED}`, { onMethod: [filter('first'), filter('method', HttpException)] }],
      [
        `class: ${MAPPED}`,
        { onClass: [filter('class')], onMethod: [filter('method', NotFoundException)] },
      ],
      [`global: ${MAPPED}`, { onClass: [filter('class', NotFoundException)] }],
      [`class: ${RAW}`, { onClass: [filter('class', ResilienceError)] }],
      [
        `class: ${RAW}`,
        { onClass: [filter('class', ResilienceError)], onMethod: [filter('http', HttpException)] },
      ],
    ])('reaches the filter that Nest would choose, case %#: %s', async (expected, filters) => {
      const controllers = [controller({ ...filters, scope: Scope[scope] })];
      const providers = [refusing, { provide: APP_FILTER, useClass: filter('global') }];
      expect(await textOf({ controllers, providers })).toBe(expected);
    });
  });

  it('reaches a filter that injects the request', async () => {
    @Catch()
    @Injectable({ scope: Scope.REQUEST })
    class Scoped {
      constructor(@Inject(REQUEST) readonly request) {}

      catch(exception, host) {
        host.switchToHttp().getResponse().send(`${this.request.url} ${exception.getStatus()}`);
      }
    }
    const { request } = await open({ controllers: [controller({ onClass: [Scoped] })] });
    const texts = ['/?a', '/?b'].map(async (path) => (await request(path)).text());
    expect(await Promise.all(texts)).toEqual(['/?a 503', '/?b 503']);
  });

  it('reaches a filter inside the context of nestjs-cls', async () => {
    @Catch()
    class Traced {
      constructor(@Inject(ClsService) readonly cls) {}

      catch(exception, host) {
        host.switchToHttp().getResponse().send(`${this.cls.getId()} ${exception.getStatus()}`);
      }
    }
    const middleware = { mount: true, generateId: true, idGenerator: () => 'id' };
    const imports = [ClsModule.forRoot({ global: true, middleware })];
    const providers = [refusing, { provide: APP_FILTER, useClass: Traced }];
    expect(await textOf({ imports, providers, controllers: [controller({})] })).toBe('id 503');
  });

  it('is mapped when it comes from an interceptor outside ours', async () => {
    const providers = [{ provide: APP_INTERCEPTOR, useValue: { intercept: refuse } }];
    expect(JSON.parse(await textOf({ providers, controllers: [controller({})] }))).toEqual(OPEN);
  });

  it("is mapped when it comes from the server's own middleware", async () => {
    const module = await testingModule({
      imports: [ResilienceModule.forRoot()],
      controllers: [controller({})],
    }).compile();
    const app = closeAfterTest(module.createNestApplication(new Adapter()));
    await app.use((_request, _response, next) => next(refusal())).listen(0, '127.0.0.1');
    const response = await fetch(await app.getUrl());
    expect([response.headers.get('retry-after'), await response.json()]).toEqual(['2', OPEN]);
  });

  it("leaves any other guard's error alone", async () => {
    @Controller()
    @UseFilters(filter('class'))
    class Orders {
      @Get() @UseGuards({ canActivate: () => Promise.reject(new RangeError()) }) list() {}
    }
    expect(await textOf({ controllers: [Orders], providers: [] })).toBe('class: RangeError');
  });

  it.each(['DEFAULT', 'REQUEST'])(
    'keeps apart applications that share a controller of %s scope',
    async (scope) => {
      const Orders = controller({
        onClass: [filter('own', NotFoundException)],
        scope: Scope[scope],
      });
      const create = async (name, imports) => {
        const providers = [refusing, { provide: APP_FILTER, useClass: filter(name) }];
        const module = await testingModule({ imports, providers, controllers: [Orders] }).compile();
        return closeAfterTest(module.createNestApplication(new Adapter()));
      };
      const apps = [
        await create('first', [ResilienceModule.forRoot()]),
        await create('second', [ResilienceModule.forRoot()]),
        await create('off', [
          ResilienceModule.forRootAsync({ useFactory: () => ({ mapErrors: false }) }),
        ]),
      ];
      await Promise.all(apps.map((app) => app.listen(0, '127.0.0.1')));
      apps.push(await create('without', []));
      await apps[3].listen(0, '127.0.0.1');

      const texts = apps.map(async (app) => (await fetch(await app.getUrl())).text());
      expect(await Promise.all(texts)).toEqual([
        `first: ${MAPPED}`,
        `second: ${MAPPED}`,
        `off: ${RAW}`,
        `without: ${RAW}`,
      ]);
    },
  );

  it('leaves nothing on a request-scoped controller once the application has closed', async () => {
    const own = filter('own');
    const Orders = controller({ onClass: [own], scope: Scope.REQUEST });
    await (await open({ controllers: [Orders] })).app.close();
    expect(Reflect.getMetadata('__exceptionFilters__', Orders)).toEqual([own]);
  });
});
