import { Controller, Get, Post } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import axios from 'axios';
import { createPipeline } from 'nestjs-resilience-pipelines';
import { applyResilience, resilientFetch } from 'nestjs-resilience-pipelines/http';
import { NeverShed, Priority } from 'nestjs-resilience-pipelines/shedding';
import { overload, serveShedding } from './support.js';

let charges = 0;
beforeEach(() => void (charges = 0));

@Controller()
class Payments {
  @Post('charge') @Priority('critical') charge() {
    return { charges: ++charges };
  }
  @Get('report') @Priority('low') report() {}
  @Get('up') @NeverShed() up() {}
}

const start = () => serveShedding(new ExpressAdapter(), { controllers: [Payments] });
const atOnce = { delay: 0, respectRetryAfter: false };

/** Each gives a function that sends a request, and gives the answer's status. */
const clients = {
  fetch(definition) {
    const send = resilientFetch(definition);
    return async (method, url) => (await send(url, { method })).status;
  },
  axios(definition) {
    const instance = axios.create();
    applyResilience(instance, definition);
    return (method, url) =>
      instance({ method, url }).then(
        ({ status }) => status,
        ({ status }) => status,
      );
  },
};

describe.each(Object.entries(clients))(
  'our %s client, calling a server that sheds',
  (_, client) => {
    it('repeats a POST that was shed', async () => {
      const { origin } = await start();
      const onRetry = overload();

      expect(await client({ retry: { ...atOnce, onRetry } })('POST', `${origin}/charge`)).toBe(201);
      expect(charges).toBe(1);
    });

    it('repeats it only within its budget', async () => {
      const { origin, shed } = await start();
      overload();
      const budget = { ratio: 0, minPerSecond: 0.1, window: '10s' };
      const send = client({ retry: { ...atOnce, maxRetryAttempts: 5, budget } });

      expect(await send('POST', `${origin}/charge`)).toBe(503);
      expect(shed).toHaveLength(2);
    });

    it('keeps its circuit closed for the calls that are still served', async () => {
      const { origin } = await start();
      overload();
      const send = client({ circuitBreaker: { consecutiveFailures: 1 } });

      expect(await send('GET', `${origin}/report`)).toBe(503);
      expect(await send('GET', `${origin}/up`)).toBe(200);
    });
  },
);

it('keeps a circuit around plain fetch or axios closed too', async () => {
  const { origin } = await start();
  overload();
  const pipeline = createPipeline({ circuitBreaker: { consecutiveFailures: 1 } });

  expect((await pipeline.execute(() => fetch(`${origin}/report`))).status).toBe(503);
  await expect(pipeline.execute(() => axios.get(`${origin}/report`))).rejects.toThrow('503');
  expect(await pipeline.execute(() => 'served')).toBe('served');
});

it('does not repeat a POST whose earlier attempt may have been processed, or whose body is spent', async () => {
  const shed = () => new Response(null, { status: 503, headers: { 'x-request-shed': 'normal' } });
  const answers = [shed(), new Response(null, { status: 503 }), shed(), new Response('unused')];
  const send = resilientFetch({ retry: atOnce }, { fetch: async () => answers.shift()! });

  await send('http://127.0.0.1/charge', { method: 'POST' });
  expect(answers).toHaveLength(2);
  const body = ReadableStream.from([new Uint8Array(1)]);
  await send('http://127.0.0.1/charge', { method: 'POST', body, duplex: 'half' } as RequestInit);
  expect(answers).toHaveLength(1);
});

it('believes the header only on a 503', async () => {
  const pipeline = createPipeline({ circuitBreaker: { consecutiveFailures: 1 } });
  const headers = { 'x-request-shed': 'low' };
  await pipeline.execute(() => new Response(null, { status: 500, headers }));

  await expect(pipeline.execute(() => 'served')).rejects.toMatchObject({ code: 'CIRCUIT_OPEN' });
});
