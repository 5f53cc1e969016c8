import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import path from 'node:path';
import { NestFactory } from '@nestjs/core';
import { ResilienceControl } from 'nestjs-resilience-pipelines';
import { until } from '../support/until.js';
import { readExamples, ROOT } from './examples.js';

fs.mkdirSync(path.join(ROOT, '.cache'), { recursive: true });
const folder = fs.mkdtempSync(path.join(ROOT, '.cache/gateway-'));
afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));
fs.writeFileSync(
  path.join(folder, 'gateway.ts'),
  readExamples('docs/recipes/llm-gateway.md')[0].code,
);
const { GatewayModule } = await import(path.join(folder, 'gateway.ts'));

const event = (data) => `data: ${JSON.stringify(data)}\n\n`;
const closers = [];
afterEach(async () => {
  for (const close of closers.splice(0)) await close();
  for (const name of ['PRIMARY_URL', 'BACKUP_URL', 'OPENAI_API_KEY']) delete process.env[name];
});

/** Speaks OpenAI's protocol. It sends its name as the first token, and then does what `rest` does. */
async function provider(name) {
  const mock = {
    prompts: [],
    open: new Set<http.ServerResponse>(),
    retryAfter: undefined,
    finish: (response) =>
      response.end(`${event({ choices: [], usage: { total_tokens: 1000 } })}data: [DONE]\n\n`),
    rest: (response): unknown => mock.finish(response),
  };
  const server = http.createServer(async (request, response) => {
    mock.prompts.push(JSON.parse((await request.toArray()).join('')).messages[0].content);
    if (mock.retryAfter)
      return response.writeHead(429, { 'retry-after': mock.retryAfter }).end('{}');
    mock.open.add(response.on('close', () => mock.open.delete(response)));
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    response.write(event({ choices: [{ delta: { role: 'assistant' } }] }));
    response.write(event({ choices: [{ delta: { content: name } }] }), () => mock.rest(response));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  process.env[`${name.toUpperCase()}_URL`] =
    `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  closers.push(() => server.close().closeAllConnections());
  return mock;
}

async function gateway() {
  const [primary, backup] = [await provider('primary'), await provider('backup')];
  process.env.OPENAI_API_KEY = 'none';
  const app = await NestFactory.create(GatewayModule, {
    logger: false,
    abortOnError: false,
    forceCloseConnections: true,
  });
  await app.listen(0, '127.0.0.1');
  closers.push(() => app.close());
  const url = `${await app.getUrl()}/chat`;
  const send = (question = {}, signal?) =>
    fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ tenant: 'a', plan: 'free', prompt: 'Hi', maxTokens: 10, ...question }),
      signal,
    });
  const ask = async (question?) => {
    const response = await send(question);
    return response.ok ? response.text().catch(() => 'cut off') : response.status;
  };
  const control = app.get(ResilienceControl);
  return { app, primary, backup, send, ask, control };
}

describe('the LLM gateway of the manual', () => {
  it('charges each tenant the tokens that it has used, by its plan', async () => {
    const { ask, send } = await gateway();
    const big = { maxTokens: 8000 };
    expect([await ask(big), await ask(big), await ask(big)]).toEqual(['primary', 'primary', 429]);
    expect(Number((await send(big)).headers.get('retry-after'))).toBeGreaterThan(30);
    expect(await ask({ ...big, tenant: 'b' })).toBe('primary');
    expect(await ask({ tenant: 'c', plan: 'premium', maxTokens: 150_000 })).toBe('primary');
  });

  it('charges nothing while both providers fail', async () => {
    const { ask, primary, backup, control } = await gateway();
    for (const name of ['primary', 'backup']) await control.update(name, { rateLimiter: false });
    primary.retryAfter = backup.retryAfter = '1';
    expect(await ask({ maxTokens: 9000 })).toBe(500);
    primary.retryAfter = undefined;
    expect(await ask({ maxTokens: 9000 })).toBe('primary');
  });

  it('serves premium tenants first', async () => {
    const { app, ask, primary, control } = await gateway();
    const { APP_VIEW } = await import('../../lib/nest/tokens.js');
    const queued = () => app.get(APP_VIEW).get('chat').strategies().at(-1).state.usage.queued;
    await control.update('chat', { bulkhead: { permitLimit: 1 } });
    primary.rest = () => {};
    const answers = [ask({ prompt: 'first' })];
    await until(() => primary.open.size === 1);
    answers.push(ask({ prompt: 'free', tenant: 'b' }));
    await until(() => queued() === 1);
    answers.push(ask({ prompt: 'premium', tenant: 'c', plan: 'premium' }));
    await until(() => queued() === 2);
    primary.rest = primary.finish;
    primary.open.forEach(primary.finish);
    await Promise.all(answers);
    expect(primary.prompts).toEqual(['first', 'premium', 'free']);
  });

  it('turns to the second provider after a 429, and leaves the first alone', async () => {
    const { ask, primary } = await gateway();
    primary.retryAfter = '50';
    expect([await ask(), await ask(), await ask()]).toEqual(['backup', 'backup', 'backup']);
    expect(primary.prompts).toHaveLength(1);
  });

  it.each([
    ['stall', () => {}],
    ['break', (response) => setTimeout(() => response.destroy(), 20)],
  ])('ends streams that %s, and leaves their provider after three', async (_, rest) => {
    const { ask, primary, control } = await gateway();
    await control.update('primary', { timeout: { idleTimeout: 200 } });
    primary.rest = rest;
    const answers = [await ask(), await ask(), await ask(), await ask()];
    expect(answers).toEqual(['cut off', 'cut off', 'cut off', 'backup']);
    await until(() => primary.open.size === 0);
  });

  it.each(['primary', 'backup'])(
    'hangs up on the %s for a client that leaves, and blames nobody',
    async (name) => {
      const it = await gateway();
      await it.control.update('chat', { bulkhead: { permitLimit: 1 } });
      if (name === 'backup') it.primary.retryAfter = '50';
      const mock = it[name];
      mock.rest = () => {};
      for (let count = 0; count < 4; count++) {
        const client = new AbortController();
        await it.send({}, client.signal);
        client.abort();
        await until(() => mock.open.size === 0);
      }
      mock.rest = mock.finish;
      expect(await it.ask()).toBe(name);
    },
  );
});
