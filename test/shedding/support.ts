import http from 'node:http';
import { jest } from '@jest/globals';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { ResilienceEvents, ResilienceModule } from 'nestjs-resilience-pipelines';
import { ResilienceSheddingModule } from 'nestjs-resilience-pipelines/shedding';
import { Pace } from '../../lib/shedding/pace.js';
import { closeAfterTest, logger } from '../support/nest.js';

export const platforms = [
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter()],
] as const;

afterEach(() => void jest.restoreAllMocks());

/** Has every queue find no room, as in an overload, without depending on this machine's speed. Gives its end. */
export function overload() {
  const full = jest.spyOn(Pace.prototype, 'hasRoom').mockReturnValue(false);
  return () => full.mockRestore();
}

/** Starts an application as `main.ts` would. By default, it refuses a request after 50 ms. */
export async function serveShedding(adapter, given: any = {}) {
  const { shedding, resilience, imports = [], prepare, appOptions, middleware, ...rest } = given;
  const arrived: string[] = [];
  const priority = (request, ofRoute) => {
    arrived.push(request.url);
    return shedding?.priority?.(request, ofRoute);
  };
  @Module({
    imports: [
      ...imports,
      ResilienceModule.forRoot(resilience),
      ResilienceSheddingModule.forRoot({ maxWait: 50, ...shedding, priority }),
    ],
    ...rest,
  })
  class AppModule {
    configure(consumer) {
      if (middleware) consumer.apply(middleware).forRoutes('{*all}');
    }
  }
  const options = { logger, abortOnError: false, ...appOptions };
  const app = closeAfterTest(await NestFactory.create(AppModule, adapter, options));
  await prepare?.(app);
  await app.listen(0, '127.0.0.1');
  const origin = await app.getUrl();
  const shed: any[] = [];
  app
    .get(ResilienceEvents)
    .events$.subscribe((event) => event.name === 'OnRequestShed' && shed.push(event));
  return { app, origin, arrived, shed, send: (path, init?) => send(origin + path, init) };
}

/** Through `node:http`, which can send any header, and on a connection of its own. */
export function send(url: string, { body, ...options }: any = {}) {
  const request = http.request(url, { ...options, agent: false });
  const answer = new Promise<{ status?: number; headers: any; body: string }>((resolve, reject) => {
    request.on('error', reject).on('response', async (response) => {
      const { statusCode: status, headers } = response;
      resolve({ status, headers, body: (await response.toArray()).join('') });
    });
  });
  request.end(body);
  return Object.assign(answer, { leave: () => request.destroy() });
}
