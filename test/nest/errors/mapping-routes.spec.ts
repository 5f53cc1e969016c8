import { jest } from '@jest/globals';
import {
  Catch,
  Controller,
  Get,
  HttpException,
  Inject,
  Module,
  Next,
  NotFoundException,
  Query,
  Scope,
  Sse,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, ExternalContextCreator } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { BrokenCircuitError, ResilienceModule } from 'nestjs-resilience-pipelines';
import { catchError, concat, of, switchMap, throwError, timer } from 'rxjs';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { closeAfterTest, logs, testingModule } from '../../support/nest.js';

function refuse(): never {
  throw new BrokenCircuitError({ pipeline: 'secret', retryAfter: 1200 });
}

/** Answers 418 with its own name and the class of what it caught. */
function filter(name, ...types) {
  @Catch(...types)
  class Filter {
    catch(exception, host) {
      const response = host.switchToHttp().getResponse();
      const text = `${name}: ${exception.constructor.name}`;
      // Fastify's middleware has only Node's response.
      if (response.status) response.status(418).send(text);
      else response.writeHead(418).end(text);
    }
  }
  return new Filter();
}

const allow = { canActivate: () => true };
const seen: string[] = [];
const watcher = {
  intercept: (_, next) =>
    next.handle().pipe(
      catchError((error) => {
        seen.push(error.constructor.name);
        throw error;
      }),
    ),
};
beforeEach(() => (seen.length = 0));

class Routes {
  @Get('thrown') thrown() {
    refuse();
  }
  @Get('observable') observable() {
    return timer(0).pipe(switchMap(refuse));
  }
  @Get('pipe') pipe(@Query('id', { transform: refuse }) id) {
    return id;
  }
}

@Controller('plain')
class Plain extends Routes {
  @Get('middleware') middleware() {}
}

@Controller('guarded')
@UseGuards(allow)
class Guarded extends Routes {
  @Get('guard') @UseGuards({ canActivate: refuse }) guard() {}
}

@Controller('chain')
@UseGuards(allow)
class Chain {
  @Get() first(@Next() next) {
    next();
  }
  @Get() @UseGuards({ canActivate: refuse }) second() {}
}

@Controller('watched')
@UseInterceptors(watcher)
class Watched extends Routes {}

@Controller('filtered')
@UseInterceptors(watcher)
class Filtered extends Plain {
  @Get('own') @UseFilters(filter('own')) own() {
    refuse();
  }
}

@Controller('events')
class Events extends Plain {
  @Sse('stream') stream() {
    return concat(of({ data: 'first' }), timer(20).pipe(switchMap(refuse)));
  }
  @Get('guard') @UseGuards({ canActivate: refuse }) guard() {}
}

@Controller({ path: 'scoped', scope: Scope.REQUEST })
class Scoped extends Routes {}

class Middleware {
  configure(consumer) {
    consumer.apply(refuse).forRoutes('plain/middleware');
  }
}

const CONTROLLERS = [Plain, Guarded, Watched, Filtered, Events, Scoped];
const FAILING = ['plain', 'guarded', 'watched', 'filtered', 'events', 'scoped'].flatMap((prefix) =>
  ['thrown', 'observable', 'pipe'].map((path) => `/${prefix}/${path}`),
);
const BEFORE_HANDLER = ['/guarded/guard', '/events/guard', '/plain/middleware'];
const all = (paths, answer) => Object.fromEntries(paths.map((path) => [path, answer]));

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('mapping errors on %s', (_, Adapter) => {
  async function create({ root = ResilienceModule.forRoot(), ...metadata } = {}) {
    const imports = [root, { module: Middleware }];
    const module = await testingModule({
      imports,
      controllers: CONTROLLERS,
      ...metadata,
    }).compile();
    return closeAfterTest(module.createNestApplication(new Adapter()));
  }

  /** For each path: the status, `Retry-After`, and the body's code or else its text. */
  async function answers(app, paths) {
    if (!app.getHttpServer().listening) await app.listen(0, '127.0.0.1');
    const found = {};
    for (const path of paths) {
      const response = await fetch((await app.getUrl()) + path);
      const text = await response.text();
      const body = text.startsWith('{') ? JSON.parse(text).code : text;
      const parts = [response.status, response.headers.get('retry-after'), body];
      found[path] = parts.filter(Boolean).join(' ');
    }
    return found;
  }

  describe.each([
    ['by itself', []],
    ['beside a global interceptor', [{ intercept: (_, next) => next.handle() }]],
  ])('%s', (_, interceptors) => {
    async function withFilters(filters = [], metadata = {}) {
      const app = await create(metadata);
      return app.useGlobalInterceptors(...interceptors).useGlobalFilters(...filters);
    }

    it('maps the errors of handlers and pipes, and logs none', async () => {
      expect(await answers(await withFilters(), FAILING)).toEqual(
        all(FAILING, '503 2 CIRCUIT_OPEN'),
      );
      expect(logs.filter(({ level }) => level === 'error')).toEqual([]);
    });

    it('maps those of guards and middleware, unless a filter names their class', async () => {
      expect(await answers(await withFilters(), BEFORE_HANDLER)).toEqual(
        all(BEFORE_HANDLER, '503 2 CIRCUIT_OPEN'),
      );
      const app = await withFilters([filter('raw', BrokenCircuitError)]);
      expect(await answers(app, [...BEFORE_HANDLER, ...FAILING])).toEqual({
        ...all(BEFORE_HANDLER, '418 raw: BrokenCircuitError'),
        ...all(FAILING, '503 2 CIRCUIT_OPEN'),
      });
    });

    it('maps the error of a global guard', async () => {
      const canActivate = (context) => context.getHandler().name !== 'pipe' || refuse();
      const providers = [{ provide: APP_GUARD, useValue: { canActivate } }];
      const app = await withFilters([], { providers });

      expect(await answers(app, ['/plain/pipe', '/plain/thrown'])).toEqual({
        '/plain/pipe': '503 2 CIRCUIT_OPEN',
        '/plain/thrown': '503 2 CIRCUIT_OPEN',
      });
    });

    it("goes on to the last global filter that matches, or the route's own", async () => {
      const providers = [{ provide: APP_FILTER, useValue: filter('any') }];
      const filters = [filter('http', HttpException), filter('absent', NotFoundException)];
      const app = await withFilters(filters, { providers });

      expect(await answers(app, [...FAILING, '/filtered/own', '/guarded/guard'])).toEqual({
        ...all(FAILING, '418 2 http: ServiceUnavailableException'),
        '/filtered/own': '418 2 own: ServiceUnavailableException',
        '/guarded/guard': '418 2 http: ServiceUnavailableException',
      });
    });

    it.each([
      ['GraphQL', async (exception) => exception],
      ['RPC', (exception) => throwError(() => exception)],
    ])('answers where a filter for %s returns its answer', async (_, returning) => {
      const app = await withFilters([{ catch: returning }]);
      const paths = ['/plain/thrown', ...BEFORE_HANDLER];
      expect(await answers(app, paths)).toEqual(all(paths, '503 2 CIRCUIT_OPEN'));
    });

    it("shows a controller's interceptors the error before it is mapped", async () => {
      await answers(await withFilters(), ['/watched/thrown', '/filtered/thrown']);
      expect(seen).toEqual(['BrokenCircuitError', 'BrokenCircuitError']);
    });

    it('ends a stream of events with the public message', async () => {
      const { '/events/stream': text } = await answers(await withFilters(), ['/events/stream']);
      expect(text).toMatch(/first[^]*event: error[^]*temporarily unavailable/);
    });
  });

  // Fastify has no `next`, and does not itself start under fake timers.
  if (Adapter === ExpressAdapter) {
    it('starts under fake timers', async () => {
      const app = await create();
      jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
      await app.init().finally(() => jest.useRealTimers());
      expect(await answers(app, ['/scoped/thrown'])).toEqual({
        '/scoped/thrown': '503 2 CIRCUIT_OPEN',
      });
    });

    it("maps a guard's error after an earlier route has passed the request on", async () => {
      const app = await create({ controllers: [Chain] });
      expect(await answers(app, ['/chain'])).toEqual({ '/chain': '503 2 CIRCUIT_OPEN' });
    });
  }

  it('maps the error of a streamed body that fails before its first item', async () => {
    @Controller()
    class Feed {
      @Get('feed') async *feed() {
        yield refuse();
      }
    }
    const app = await create({ controllers: [Feed] });
    expect(await answers(app, ['/feed'])).toEqual({ '/feed': '503 2 CIRCUIT_OPEN' });
  });

  it('shows an earlier global interceptor the mapped error', async () => {
    const app = await create({ providers: [{ provide: APP_INTERCEPTOR, useValue: watcher }] });
    await answers(app, ['/plain/thrown']);
    expect(seen).toEqual(['ServiceUnavailableException']);
  });

  it.each(['REQUEST', 'TRANSIENT'])('reaches a global filter of %s scope', async (scope) => {
    const useClass = filter('scoped').constructor;
    const app = await create({
      providers: [{ provide: APP_FILTER, useClass, scope: Scope[scope] }],
    });
    const paths = ['/plain/thrown', '/guarded/guard'];
    expect(await answers(app, paths)).toEqual(
      all(paths, '418 2 scoped: ServiceUnavailableException'),
    );
  });

  it('keeps apart applications that start at once with the same controllers', async () => {
    const unmapped = ResilienceModule.forRootAsync({ useFactory: () => ({ mapErrors: false }) });
    const apps = [await create(), await create(), await create({ root: unmapped })];
    apps[1].useGlobalFilters(filter('second'));
    await Promise.all(apps.map((app) => app.init()));
    const paths = ['/plain/thrown', '/events/thrown'];

    expect(await Promise.all(apps.map((app) => answers(app, paths)))).toEqual([
      all(paths, '503 2 CIRCUIT_OPEN'),
      all(paths, '418 2 second: ServiceUnavailableException'),
      all(paths, '500'),
    ]);
  });

  it("leaves the controllers' metadata as it found it", async () => {
    const targets = [...CONTROLLERS, Routes.prototype.thrown, Guarded.prototype.guard];
    const read = () =>
      targets.map((it) =>
        Reflect.getOwnMetadataKeys(it).map((key) => [key, Reflect.getMetadata(key, it)]),
      );
    const app = await create();
    const before = read();
    await app.init();
    expect(read()).toEqual(before);
  });

  describe.each(['configure', 'onModuleInit'])('a handler that a module builds in %s', (hook) => {
    it.each([
      ['with routes', CONTROLLERS],
      ['with only request-scoped routes', [Scoped]],
      ['without routes', []],
    ])('has its errors mapped, %s', async (_, controllers) => {
      let resolver;
      @Module({})
      class Resolvers {
        constructor(@Inject(ExternalContextCreator) readonly contexts) {}

        [hook]() {
          const none = [undefined, undefined, undefined, undefined, undefined];
          const routes = new Routes();
          resolver = this.contexts.create(routes, routes.thrown, 'thrown', ...none, 'graphql');
        }
      }
      // Nested, so that Nest comes to it after our module.
      const nested = { module: class Outer {}, imports: [Resolvers] };
      const imports = [ResilienceModule.forRoot(), nested];
      await (await create({ controllers, imports })).init();

      await expect(resolver()).rejects.toMatchObject({ extensions: { code: 'CIRCUIT_OPEN' } });
    });
  });
});
