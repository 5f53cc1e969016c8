import {
  Catch,
  Controller,
  Get,
  HttpException,
  Inject,
  Injectable,
  NotFoundException,
  Param,
  Query,
  Scope,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { APP_FILTER, HttpAdapterHost, REQUEST } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { ApiOperation, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import {
  BrokenCircuitError,
  CircuitBreaker,
  ResilienceControl,
  ResilienceModule,
  Retry,
  Timeout,
  toHttpException,
} from 'nestjs-resilience-pipelines';
import { map } from 'rxjs';
import { FakeClock } from '../../support/clock.js';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { flaky, never, serve, tripAtOnce, twice } from '../../support/nest.js';

const refusal = new BrokenCircuitError({ pipeline: 'secret', retryAfter: 1200 });
const refuse = {
  canActivate: (context) => {
    throw toHttpException(refusal, context.switchToHttp().getResponse());
  },
};
const needsKey = { canActivate: (context) => 'key' in context.switchToHttp().getRequest().query };
const shout = { intercept: (_, next) => next.handle().pipe(map((text) => `${text}!`)) };

@Controller()
class Routes {
  dependency = flaky(2);
  lookups = 0;

  @Get('slow') @Timeout(1) async slow() {
    return never();
  }
  @Get('broken') @CircuitBreaker(tripAtOnce) async broken() {
    throw new Error('secret');
  }
  @Get('refused') refused() {
    throw refusal;
  }
  @Get('flaky') @Retry(twice) async flaky() {
    return this.dependency.call();
  }
  @Get('absent') @Retry(twice) async absent() {
    throw new NotFoundException(`lookup ${++this.lookups}`);
  }
  @Get('guarded') @UseGuards(refuse) guarded() {}
  @Get('behind-middleware') behindMiddleware() {}

  @Retry()
  @Get('above/:id')
  @UseGuards(needsKey)
  @UseInterceptors(shout)
  @ApiOperation({ summary: 'above' })
  async above(@Param('id') id: string, @Query('key') key: string) {
    return id + key;
  }

  @Get('below/:id')
  @UseGuards(needsKey)
  @UseInterceptors(shout)
  @ApiOperation({ summary: 'below' })
  @Retry()
  async below(@Param('id') id: string, @Query('key') key: string) {
    return id + key;
  }
}

class Middleware {
  configure(consumer) {
    consumer
      .apply((_request, response) => {
        throw toHttpException(refusal, response);
      })
      .forRoutes('behind-middleware');
  }
}

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('on %s', (_, Adapter) => {
  const boot = (root = ResilienceModule.forRoot(), providers = []) =>
    serve(
      { imports: [root, { module: Middleware }], controllers: [Routes], providers },
      new Adapter(),
    );
  const summary = async (response) => [
    response.status,
    response.headers.get('retry-after'),
    await response.json(),
  ];
  const body = (statusCode, code) => ({
    statusCode,
    code,
    message: expect.not.stringMatching(/secret|Routes/),
  });

  it('answers a timeout with 504', async () => {
    const { request } = await boot();
    expect(await summary(await request('/slow'))).toEqual([504, null, body(504, 'TIMEOUT')]);
  });

  it('answers a refusal with 503, and Retry-After in whole seconds where known', async () => {
    const clock = new FakeClock();
    const { app, request } = await boot(ResilienceModule.forRoot({ clock }));
    expect((await request('/broken')).status).toBe(500);
    await clock.advance(10_600);
    expect(await summary(await request('/broken'))).toEqual([503, '20', body(503, 'CIRCUIT_OPEN')]);
    await app.get(ResilienceControl).isolate('Routes.broken');
    expect(await summary(await request('/broken'))).toEqual([
      503,
      null,
      body(503, 'CIRCUIT_ISOLATED'),
    ]);
  });

  it("gives the application's filters an HttpException with our error as cause", async () => {
    @Catch(HttpException)
    class Filter {
      constructor(readonly host: HttpAdapterHost) {}
      catch(exception, host) {
        this.host.httpAdapter.reply(
          host.switchToHttp().getResponse(),
          { ours: exception.cause === refusal },
          exception.getStatus(),
        );
      }
    }
    const { request } = await boot(undefined, [{ provide: APP_FILTER, useClass: Filter }]);
    expect(await summary(await request('/refused'))).toEqual([503, '2', { ours: true }]);
  });

  it('maps nothing under mapErrors: false', async () => {
    for (const root of [
      ResilienceModule.forRoot({ mapErrors: false }),
      ResilienceModule.forRootAsync({ useFactory: () => ({ mapErrors: false }) }),
    ]) {
      const { request } = await boot(root);
      expect(await summary(await request('/refused'))).toEqual([500, null, expect.anything()]);
    }
  });

  it.each(['/guarded', '/behind-middleware'])(
    'maps through toHttpException on %s',
    async (path) => {
      const { request } = await boot();
      expect(await summary(await request(path))).toEqual([503, '2', body(503, 'CIRCUIT_OPEN')]);
    },
  );

  it('runs a handler afresh for each attempt, and once for a 404', async () => {
    const { app, request } = await boot();
    expect(await (await request('/flaky')).text()).toBe('ok');
    expect(app.get(Routes).dependency.calls).toBe(3);
    expect(await (await request('/absent')).json()).toMatchObject({
      statusCode: 404,
      message: 'lookup 1',
    });
  });

  it.each(['above', 'below'])(
    'keeps route, guard, interceptor and Swagger metadata from %s',
    async (place) => {
      const { app, request } = await boot();
      expect((await request(`/${place}/a`)).status).toBe(403);
      expect(await (await request(`/${place}/a?key=b`)).text()).toBe('ab!');
      const { get } = SwaggerModule.createDocument(app, new DocumentBuilder().build()).paths[
        `/${place}/{id}`
      ];
      expect(get).toMatchObject({ summary: place, operationId: `Routes_${place}` });
      expect(get.parameters.map(({ name }) => name).sort()).toEqual(['id', 'key']);
    },
  );

  it.each(['REQUEST', 'TRANSIENT'])(
    'gives overlapping requests their own instance in %s scope',
    async (scope) => {
      let release;
      let arrived = 0;
      const both = new Promise((resolve) => (release = resolve));
      @Injectable({ scope: Scope[scope] })
      class Session {
        dependency = flaky(2);
        constructor(@Inject(REQUEST) readonly request) {}
        @Retry('patient') async user() {
          if (++arrived === 2) release();
          await both;
          await this.dependency.call();
          return `${this.request.query.user} ${this.dependency.calls}`;
        }
      }
      @Controller()
      class Me {
        constructor(readonly session: Session) {}
        @Get() me() {
          return this.session.user();
        }
      }
      const root = ResilienceModule.forRoot({ pipelines: { patient: { retry: twice } } });
      const { request } = await serve(
        { imports: [root], controllers: [Me], providers: [Session] },
        new Adapter(),
      );
      const answers = ['a', 'b'].map(async (user) => (await request(`/?user=${user}`)).text());
      expect(await Promise.all(answers)).toEqual(['a 3', 'b 3']);
    },
  );
});
