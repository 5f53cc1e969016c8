import { Catch, Controller, Get } from '@nestjs/common';
import { APP_FILTER, BaseExceptionFilter } from '@nestjs/core';
import {
  CircuitBreaker,
  ResilienceError,
  ResilienceModule,
  toHttpException,
} from 'nestjs-resilience-pipelines';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { serve, tripAtOnce } from '../../support/nest.js';

@Catch(ResilienceError)
class ResilienceFilter extends BaseExceptionFilter {
  override catch(error, host) {
    super.catch(toHttpException(error, host.switchToHttp().getResponse()), host);
  }
}

@Controller()
class Prices {
  @Get('prices')
  @CircuitBreaker(tripAtOnce)
  async list() {
    throw new Error('down');
  }
}

it.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])('maps errors in a filter, with no interceptor, on %s', async (_, adapter) => {
  const { request } = await serve(
    {
      imports: [ResilienceModule.forRoot({ mapErrors: false })],
      controllers: [Prices],
      providers: [{ provide: APP_FILTER, useClass: ResilienceFilter }],
    },
    adapter(),
  );
  expect((await request('/prices')).status).toBe(500);

  const response = await request('/prices');

  expect(response.status).toBe(503);
  expect(Number(response.headers.get('retry-after'))).toBeGreaterThan(0);
  expect(await response.json()).toMatchObject({ statusCode: 503, code: 'CIRCUIT_OPEN' });
});
