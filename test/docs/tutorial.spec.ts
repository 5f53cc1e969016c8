import fs from 'node:fs';
import path from 'node:path';
import type { Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { run } from '../package/workspace.js';
import { readExamples, ROOT, TUTORIAL } from './examples.js';
import { readPage } from './links.js';
import { typeErrors } from './type-errors.js';

const page = readPage(TUTORIAL);
const [, nestNew] = /^npx @nestjs\/cli (new .+)$/m.exec(page)!;
const [, times, route] = /seq (\d+)\); do curl -X POST http:\/\/[^/]+(\S+);/.exec(page)!;
/** The variables in front of each `npm start`. */
const [underChaos, inOutage] = [...page.matchAll(/^(.+) npm start$/gm)].map(([, variables]) =>
  Object.fromEntries(variables.split(' ').map((variable) => variable.split('='))),
);

// Inside the checkout, whose node_modules stand in for the project's own.
fs.mkdirSync(path.join(ROOT, '.cache'), { recursive: true });
const folder = fs.mkdtempSync(path.join(ROOT, '.cache/tutorial-'));
const project = path.join(folder, 'shop');
afterAll(() => fs.rmSync(folder, { recursive: true, force: true }));

const nest = path.join(ROOT, 'node_modules/@nestjs/cli/bin/nest.js');
const unattended = ['--skip-install', '--skip-git', '--no-interactive'];
await run(folder, process.execPath, nest, ...nestNew.split(' '), ...unattended);

// Each example names its file in its first line.
const files = readExamples(TUTORIAL).map(({ code }) => {
  const file = path.join(project, /^\/\/ (\S+)\n/.exec(code)![1]);
  fs.writeFileSync(file, code);
  return { page: path.relative(ROOT, file), line: 1, code };
});

async function withVariables<T>(variables: object, work: () => Promise<T>): Promise<T> {
  Object.assign(process.env, variables);
  try {
    return await work();
  } finally {
    for (const name of Object.keys(variables)) delete process.env[name];
  }
}

// The module reads CHAOS as it loads, which happens only once.
const { AppModule } = await withVariables<{ AppModule: Type }>(
  underChaos,
  () => import(path.join(project, 'src/app.module.ts')),
);

/** Starts the application, and sends what the page's loop of curl sends. */
async function pay(variables: object) {
  const lines: string[] = [];
  const write = (line: unknown) => void lines.push(String(line));
  const app = await withVariables(variables, async () => {
    const logger = { log: write, warn: write, error: write };
    const app = await NestFactory.create(AppModule, { logger, abortOnError: false });
    await app.listen(0, '127.0.0.1');
    return app;
  });
  try {
    const answers = [];
    for (let i = 0; i < Number(times); i++) {
      const response = await fetch((await app.getUrl()) + route, { method: 'POST' });
      const retryAfter = response.headers.get('retry-after');
      answers.push({ status: response.status, retryAfter, body: await response.text() });
    }
    return { answers, log: lines.join('\n') };
  } finally {
    await app.close();
  }
}

describe('the tutorial, followed in a project from `nest new`', () => {
  it('compiles', () => {
    expect(typeErrors(files)).toEqual([]);
  }, 180_000);

  it('takes every payment under chaos, and logs the retries', async () => {
    const { answers, log } = await pay(underChaos);

    const [, promised] = /Every answer is `(.+?)`/.exec(page)!;
    expect(answers.map(({ body }) => body)).toEqual(Array(10).fill(promised));
    expect(log).toContain(/the log says `(.+?)`/.exec(page)![1]);
  });

  it('answers 500 once in an outage, and then 503 with Retry-After', async () => {
    const [first, ...rest] = (await pay(inOutage)).answers;

    expect(first.status).toBe(500);
    expect(rest).toMatchObject(Array(9).fill({ status: 503, retryAfter: expect.any(String) }));
  });
});

// The page's own tests join this file's.
await import(path.join(project, 'src/payments.service.spec.ts'));
await import(path.join(project, 'src/faults.spec.ts'));
