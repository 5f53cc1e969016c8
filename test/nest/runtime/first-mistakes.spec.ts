import { Injectable } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import {
  createPipeline,
  PipelineProvider,
  ResilienceModule,
  Resilient,
  Retry,
  Timeout,
  TotalTimeout,
} from 'nestjs-resilience-pipelines';
import { ResilienceTestingModule } from 'nestjs-resilience-pipelines/testing';
import {
  compile,
  compileModule,
  mistakes,
  never,
  ourLogs,
  strategiesOf,
} from '../../support/nest.js';

const optionsOf = (app, name) =>
  Object.fromEntries(strategiesOf(app, name).map(({ kind, options }) => [kind, options]));

function serviceWith(...decorators) {
  @Injectable()
  class Payments {
    async charge() {
      return never();
    }
  }
  const descriptor = Object.getOwnPropertyDescriptor(Payments.prototype, 'charge');
  for (const decorator of decorators) decorator(Payments.prototype, 'charge', descriptor);
  Object.defineProperty(Payments.prototype, 'charge', descriptor);
  return Payments;
}

describe('text from ConfigService', () => {
  const variables = { TIMEOUT: '5000', BREAK: '5s', RETRIES: '3', RATIO: '0.5' };
  const definition = (config: ConfigService) => ({
    retry: { maxRetryAttempts: config.get<string>('RETRIES') },
    circuitBreaker: {
      failureRatio: config.get<string>('RATIO'),
      breakDuration: config.get<string>('BREAK'),
    },
    timeout: config.get<string>('TIMEOUT'),
  });
  const recipe = (config: ConfigService) => (builder) => {
    const { retry, circuitBreaker, timeout } = definition(config);
    return builder.addRetry(retry).addCircuitBreaker(circuitBreaker).addTimeout(timeout);
  };
  const fromFactory = (make, values) =>
    compileModule({
      imports: [
        ResilienceModule.forRootAsync({
          imports: [ConfigModule.forRoot({ ignoreEnvFile: true, load: [() => values] })],
          inject: [ConfigService],
          useFactory: (config: ConfigService) => ({ pipelines: { payments: make(config) } }),
        }),
      ],
    });

  describe.each([
    ['a factory', 'payments', (values) => fromFactory(definition, values)],
    ['a builder', 'payments', (values) => fromFactory(recipe, values)],
    [
      'forRoot',
      'payments',
      (values) => compile({ pipelines: { payments: definition(new ConfigService(values)) } }),
    ],
    [
      'decorators',
      'Payments.charge',
      (values) => {
        const { timeout, ...others } = definition(new ConfigService(values));
        return compile({}, [serviceWith(Resilient(others), Timeout(timeout))]);
      },
    ],
  ])('in %s', (_, name, start) => {
    it('is read as the number or duration that it spells', async () => {
      expect(optionsOf(await start(variables), name)).toMatchObject({
        retry: { maxRetryAttempts: 3 },
        circuitBreaker: { failureRatio: 0.5, breakDuration: 5000 },
        timeout: { timeout: 5000 },
      });
    });

    it.each(['', ' ', 'abc', 'NaN', '0x10'])('stops start-up when it is %p', async (text) => {
      const message = await mistakes(
        start({ TIMEOUT: text, BREAK: text, RETRIES: text, RATIO: text }),
      );

      expect(message).toContain(
        `maxRetryAttempts: expected a whole number of 0 or more, or Infinity, found '${text}'`,
      );
      expect(message).toMatch(/failureRatio: expected a number from 0 to 1/);
      expect(message).toMatch(/breakDuration: expected a duration above 0/);
      expect(message).toMatch(/timeout.*: .*a duration.* above 0/);
    });
  });

  it.each([
    [{ retry: { maxRetryAttempts: '1.5' } }, 'expected a whole number'],
    [{ circuitBreaker: { failureRatio: '50' } }, 'expected a number from 0 to 1'],
    [{ timeout: '0' }, 'expected a duration above 0'],
    [{ timeout: '5.000' }, "found '5.000'"],
  ])('is held to the limits of its option: %j', (options, message) => {
    expect(() => createPipeline(options)).toThrow(message);
  });

  it('stays text where text is meant, as in an error code or a fallback value', async () => {
    const pipeline = createPipeline({ fallback: { value: '5', shouldHandle: ['23505'] } });
    const error = Object.assign(new Error('duplicate'), { code: '23505' });

    expect(await pipeline.execute(() => Promise.reject(error))).toBe('5');
  });
});

describe('digits in a timeout decorator', () => {
  it('are milliseconds, with or without an application', async () => {
    const Payments = serviceWith(TotalTimeout('5'));
    const app = await compile({}, [Payments]);

    await expect(app.get(Payments).charge()).rejects.toMatchObject({ timeout: 5 });
    await expect(new Payments().charge()).rejects.toMatchObject({ timeout: 5 });
  });

  it('name the pipeline that has that name', async () => {
    const Payments = serviceWith(Timeout('1'));
    const app = await compile({ pipelines: { 1: { timeout: 7 } } }, [Payments]);

    await expect(app.get(Payments).charge()).rejects.toMatchObject({ timeout: 7 });
  });
});

describe('a first mistake gets its fix', () => {
  it.each([
    ['5 sec', "'5s'"],
    ['1m30s', "'90s'"],
    ['250 ms', "'250ms'"],
  ])('for the duration %p', async (text, fix) => {
    expect(await mistakes(compile({}, [serviceWith(Timeout(text))]))).toContain(
      `for a duration, write ${fix}`,
    );
    expect(await mistakes(compile({}, [serviceWith(Retry({ delay: text }))]))).toContain(
      `found '${text}'; write ${fix}`,
    );
  });

  it.each([
    ['maxRetries', 'did you mean maxRetryAttempts?'],
    ['retries', 'did you mean maxRetryAttempts?'],
    ['attempts', 'did you mean maxRetryAttempts? It leaves out the first attempt'],
    ['max_attempts', 'did you mean maxRetryAttempts? It leaves out the first attempt'],
  ])('for the option %s', async (key, fix) => {
    expect(await mistakes(compile({}, [serviceWith(Retry({ [key]: 3 }))]))).toContain(
      `Payments.charge.retry.${key}: unknown option; ${fix}`,
    );
    expect(await mistakes(compile({ pipelines: { payments: { [key]: 3 } } }))).toContain(
      `payments.${key}: unknown option; did you mean retry: { maxRetryAttempts }?`,
    );
  });
});

describe('ResilienceModule without forRoot', () => {
  const warning = expect.objectContaining({
    level: 'warn',
    message: expect.stringContaining('Import ResilienceModule.forRoot() once'),
  });

  it('starts, with a warning', async () => {
    await (await compileModule({ imports: [ResilienceModule] })).init();

    expect(ourLogs()).toEqual([warning]);
  });

  it('warns before Nest fails to find an injectable', async () => {
    const providers = [{ provide: 'user', useFactory: () => 1, inject: [PipelineProvider] }];

    await expect(compileModule({ imports: [ResilienceModule], providers })).rejects.toThrow(
      "can't resolve",
    );
    expect(ourLogs()).toEqual([warning]);
  });

  it.each([
    ['a root', () => ResilienceModule.forRoot()],
    ['the testing module', () => ResilienceTestingModule],
  ])('is harmless beside %s', async (_, root) => {
    await compileModule({ imports: [ResilienceModule, root()] });

    expect(ourLogs()).toEqual([]);
  });
});
