import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  PipelineProvider,
  ResilienceConfigError,
  ResilienceModule,
} from 'nestjs-resilience-pipelines';

/** What Nest's logger was given during the current test. */
export const logs: { level: string; message: string; context: string }[] = [];
export const ourLogs = () => logs.filter(({ context }) => context === 'Resilience');

const record =
  (level) =>
  (message, ...rest) =>
    logs.push({ level, message: String(message), context: rest.at(-1) });
export const logger = { log: record('log'), warn: record('warn'), error: record('error') };
const open: { close(): Promise<void> }[] = [];

afterEach(async () => {
  for (const app of open.splice(0)) await app.close();
  logs.length = 0;
  Logger.overrideLogger(false);
});

export function closeAfterTest<T extends { close(): Promise<void> }>(app: T): T {
  open.push(app);
  return app;
}

export const testingModule = (metadata) => Test.createTestingModule(metadata).setLogger(logger);

export async function compileModule(metadata) {
  return closeAfterTest(await testingModule(metadata).compile());
}

export function compile(options, providers = [], imports = []) {
  return compileModule({ imports: [ResilienceModule.forRoot(options), ...imports], providers });
}

export async function start(options, providers = [], imports = []) {
  return (await compile(options, providers, imports)).init();
}

/** Serves the module on loopback, and returns a `fetch` for its paths. */
export async function serve(metadata, adapter?) {
  const module = await testingModule(metadata).compile();
  const app = closeAfterTest(
    adapter ? module.createNestApplication(adapter) : module.createNestApplication(),
  );
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  return { app, request: (path, init?) => fetch(url + path, init) };
}

/** The message of the configuration error that the promise must reject with. */
export async function mistakes(starting: Promise<unknown>): Promise<string> {
  const error = await starting.then(
    () => 'no error',
    (error) => error,
  );
  expect(error).toBeInstanceOf(ResilienceConfigError);
  return error.message;
}

export const strategiesOf = (app, name) =>
  app.get(PipelineProvider).get(name).describe().strategies;
export const kindsOf = (app, name) => strategiesOf(app, name).map(({ kind }) => kind);

/** A dependency that fails so many times and then answers 'ok'. */
export function flaky(failures = Infinity) {
  const dependency = {
    calls: 0,
    async call() {
      if (++dependency.calls <= failures) throw new Error('down');
      return 'ok';
    },
  };
  return dependency;
}

export const never = () => new Promise<never>(() => {});
export const twice = { maxRetryAttempts: 2, delay: 0 };
export const tripAtOnce = { consecutiveFailures: 1, breakDuration: '30s' } as const;
