import 'reflect-metadata';
import { Injectable } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { ResilienceModule, Resilient, Retry, Timeout } from 'nestjs-resilience-pipelines';
import { ResilienceTestingModule } from 'nestjs-resilience-pipelines/testing';
import { fileWith, operate, optionsOf, running, yaml } from '../support/config.js';
import { compileModule, flaky, kindsOf, mistakes, ourLogs, start } from '../support/nest.js';

const variables = { ...process.env };
afterEach(() => {
  for (const name of Object.keys(process.env)) if (!(name in variables)) delete process.env[name];
});

describe('precedence', () => {
  it('is code, file, environment, control, field by field', async () => {
    const { control, options } = await running({
      pipelines: {
        pay: { retry: { name: 'code', maxRetryAttempts: 1, delay: 1, maxDelay: 1000 } },
      },
      configFile: fileWith(
        yaml('pay:', '  retry: { maxRetryAttempts: 2, delay: 2, maxDelay: 2000 }'),
      ),
      env: { RESILIENCE__PAY__RETRY__DELAY: '3ms', RESILIENCE__PAY__RETRY__MAX_DELAY: '3s' },
    });
    await control.update('pay', { retry: { maxDelay: '4s' } });

    expect(options('pay', 'retry')).toMatchObject({
      maxRetryAttempts: 2,
      delay: 3,
      maxDelay: 4000,
    });
    expect(options('pay', 'retry').name).toBe('code');
  });

  it('keeps a predicate from code while a file tunes the numbers', async () => {
    const shouldHandle = ({ outcome }) => outcome.error?.message === 'down';
    const { get } = await running({
      pipelines: { pay: { retry: { maxRetryAttempts: 1, delay: 0, shouldHandle } } },
      configFile: fileWith(yaml('pay: { retry: { maxRetryAttempts: 4 } }')),
    });
    const dependency = flaky();
    await expect(get('pay').execute(dependency.call)).rejects.toThrow('down');
    expect(dependency.calls).toBe(5);

    let calls = 0;
    await get('pay').executeOutcome(() => Promise.reject(new Error(`other ${++calls}`)));
    expect(calls).toBe(1);
  });

  it('removes a strategy with false, keeps it with true, and replaces a list', async () => {
    const { app, options } = await running({
      pipelines: { pay: { retry: { delay: [1, 2, 3] }, timeout: '2s', bulkhead: true } },
      configFile: fileWith(yaml('pay: { retry: { delay: [9] }, timeout: true, bulkhead: false }')),
    });
    expect(kindsOf(app, 'pay')).toEqual(['retry', 'timeout']);
    expect(options('pay', 'retry').delay).toEqual([9]);
    expect(options('pay', 'timeout').timeout).toBe(2000);
  });

  it('lets a JSON file define a pipeline that extends one in code, and a variable tune it', async () => {
    const { options } = await running({
      pipelines: { base: { timeout: '2s' } },
      configFile: fileWith('{"pipelines":{"child":{"extends":"base","retry":true}}}', 'r.json'),
      env: { RESILIENCE__CHILD__RETRY__DELAY: '7' },
    });
    expect(options('child', 'timeout').timeout).toBe(2000);
    expect(options('child', 'retry').delay).toBe(7);
  });

  it('reaches the pipelines of a feature that an async factory supplies', async () => {
    const useFactory = async () => ({ pipelines: { late: { retry: true, timeout: '1s' } } });
    const app = await start(
      {
        configFile: fileWith(yaml('late: { timeout: 2s }')),
        env: { RESILIENCE__LATE__RETRY__DELAY: '5' },
      },
      [],
      [ResilienceModule.forFeatureAsync({ useFactory })],
    );
    expect(optionsOf(app, 'late', 'timeout').timeout).toBe(2000);
    expect(optionsOf(app, 'late', 'retry').delay).toBe(5);
  });
});

describe('the environment', () => {
  const pipelines = { pay: { timeout: '1s' } };

  it.each([
    ['is process.env by default', undefined, 2000],
    ['is ignored with env: false', false, 1000],
    ['is the object given, in place of process.env', {}, 1000],
  ])('%s', async (_, env, timeout) => {
    process.env.RESILIENCE__PAY__TIMEOUT = '2s';
    const { options } = await running({ pipelines, env });
    expect(options('pay', 'timeout').timeout).toBe(timeout);
  });

  it.each([
    ['payments-eu', 'PAYMENTS_EU'],
    ['payments.eu', 'PAYMENTS_EU'],
    ['paymentsEu', 'PAYMENTS_EU'],
    ['payments-eu', 'PAYMENTSEU'],
  ])('reaches %s as %s', async (name, spelling) => {
    const env = { [`RESILIENCE__${spelling}__TIMEOUT`]: '3s' };
    const { options } = await running({ pipelines: { [name]: {}, payments: {} }, env });
    expect(options(name, 'timeout').timeout).toBe(3000);
    expect(options('payments', 'timeout')).toBeUndefined();
  });

  it('refuses a variable that could mean two pipelines', async () => {
    const env = { RESILIENCE__A_B__TIMEOUT: '3s' };
    expect(await mistakes(start({ pipelines: { 'a-b': {}, 'a.b': {} }, env }))).toMatch(
      /RESILIENCE__A_B__TIMEOUT.*could mean .a-b. or .a\.b./,
    );
  });

  it.each([
    ['RESILIENCE__PAYY__TIMEOUT', /unknown pipeline.*pay/],
    ['RESILIENCE__PAY__TIMEOT', /did you mean TIMEOUT/],
  ])('reports %s, which matches nothing', async (name, cause) => {
    const message = await mistakes(start({ pipelines, env: { [name]: '2s' } }));
    expect(message).toContain(name);
    expect(message).toMatch(cause);
  });
});

describe('@nestjs/config', () => {
  const config = (text) => ConfigModule.forRoot({ envFilePath: fileWith(text, '.env') });
  const root = async (text) =>
    ResilienceModule.forRootAsync({
      imports: [await config(text)],
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({
        chaos: { enabled: config.get('CHAOS') },
        pipelines: {
          pay: {
            retry: { maxRetryAttempts: config.get('RETRIES'), delay: config.get('UNSET') },
            timeout: config.get('TIMEOUT'),
            chaos: { injectionRate: config.get('RATE'), fault: true },
          },
        },
      }),
    });

  it('supplies numbers, flags and durations as text', async () => {
    const imports = [await root('RETRIES=5\nTIMEOUT=1500\nCHAOS=false\nRATE=100%')];
    const { options, get } = operate(await compileModule({ imports }));
    expect(options('pay', 'retry')).toMatchObject({ maxRetryAttempts: 5, delay: 2000 });
    expect(options('pay', 'timeout').timeout).toBe(1500);
    expect(options('pay', 'chaos').injectionRate).toBe(1);
    expect(await get('pay').execute(() => 'no chaos')).toBe('no chaos');
  });

  it('has its bad values reported by path', async () => {
    const message = await mistakes(compileModule({ imports: [await root('RETRIES=many')] }));
    expect(message).toMatch(/pipelines\.pay\.retry\.maxRetryAttempts.*many/);
  });

  it('supplies a feature in the same way', async () => {
    const feature = ResilienceModule.forFeatureAsync({
      imports: [await config('SLOTS=4')],
      inject: [ConfigService],
      useFactory: (config) => ({
        pipelines: { db: { bulkhead: { permitLimit: config.get('SLOTS') } } },
      }),
    });
    expect(optionsOf(await start({}, [], [feature]), 'db', 'bulkhead').permitLimit).toBe(4);
  });
});

describe('an inline pipeline', () => {
  @Injectable()
  class StockService {
    dependency = flaky();

    @Retry({ maxRetryAttempts: 1, delay: 0 })
    async countAll() {
      return this.dependency.call();
    }
  }
  const sources = {
    file: () => ({
      configFile: fileWith(yaml('StockService.countAll: { retry: { maxRetryAttempts: 3 } }')),
    }),
    environment: () => ({
      env: { RESILIENCE__STOCK_SERVICE_COUNT_ALL__RETRY__MAX_RETRY_ATTEMPTS: '3' },
    }),
  };
  const providers = {
    Nest: StockService,
    useFactory: { provide: StockService, useFactory: () => new StockService() },
  };

  it.each(
    Object.keys(sources).flatMap((source) => Object.keys(providers).map((by) => [source, by])),
  )('is tuned from the %s, in a class built by %s', async (source, by) => {
    const stock = (await start(sources[source](), [providers[by]])).get(StockService);
    await expect(stock.countAll()).rejects.toThrow('down');
    expect(stock.dependency.calls).toBe(4);
  });

  it('is not invented for a mistyped method', async () => {
    const configFile = fileWith(yaml('StockService.countAl: { timeout: 1s }'));
    expect(await mistakes(start({ configFile }, [StockService]))).toMatch(
      /resilience\.yaml:2.*did you mean .?StockService\.countAll/,
    );
  });

  it('does not exist for a method that only names a pipeline', async () => {
    @Injectable()
    class Named {
      @Resilient('pay')
      async call() {}
    }
    const configFile = fileWith(yaml('Named.call: { timeout: 1s }'));
    expect(await mistakes(start({ pipelines: { pay: {} }, configFile }, [Named]))).toContain(
      'Change the pipeline that its decorators name',
    );
  });

  it('has its mistakes traced to the file', async () => {
    @Injectable()
    class Slow {
      @Timeout('1s')
      async call() {}
    }
    const configFile = fileWith(yaml('Slow.call:', '  retry:', '    maxRetryAttempts: -1'));
    expect(await mistakes(start({ configFile }, [Slow]))).toMatch(
      /resilience\.yaml:4: .*Slow\.call\.retry\.maxRetryAttempts/,
    );
  });
});

describe('a mistake', () => {
  const sourcesOf = (options) =>
    start(options).then(
      () => 'no error',
      ({ problems }) => problems.map(({ source }) => source?.replace(/.*[\\/]/, '') ?? 'code'),
    );
  const retries = (count) =>
    yaml('pay:', '  retry:', '    delay: 1s', `    maxRetryAttempts: ${count}`);
  const variable = 'RESILIENCE__PAY__RETRY__MAX_RETRY_ATTEMPTS';

  it.each([
    ['a bad value in the file', { retry: true }, retries(-1), {}, 'resilience.yaml:5'],
    ['a bad variable over a good file', {}, retries(1), { [variable]: '-1' }, variable],
    [
      'a bad file beside a good variable',
      {},
      retries(-1),
      { RESILIENCE__PAY__RETRY__DELAY: '1' },
      'resilience.yaml:5',
    ],
    ['a bad value in code, beside the file', { retry: { maxDelay: -1 } }, retries(1), {}, 'code'],
    ['an unknown key in code, beside the file', { retry: { maxRetry: 1 } }, retries(1), {}, 'code'],
    [
      'a bad value in code, under true',
      { timeout: -1 },
      yaml('pay: { timeout: true }'),
      {},
      'code',
    ],
    [
      'a bad shorthand over a section',
      { timeout: { timeout: 5 } },
      yaml('pay:', '  timeout: 0'),
      {},
      'resilience.yaml:3',
    ],
    [
      'an option that the file leaves out',
      {},
      yaml('pay:', '  rateLimiter: { window: 1s }'),
      {},
      'resilience.yaml:3',
    ],
    [
      'an option that code leaves out',
      { rateLimiter: { window: 5 } },
      yaml('pay: { rateLimiter: { queueLimit: 1 } }'),
      {},
      'code',
    ],
    ['a patch of a builder', (builder) => builder.addRetry(), retries(1), {}, 'resilience.yaml:2'],
  ])('is traced to its source: %s', async (_, pay, text, env, source) => {
    expect(await sourcesOf({ pipelines: { pay }, configFile: fileWith(text), env })).toEqual([
      source,
    ]);
  });

  it('in each source is reported in one error', async () => {
    const sources = await sourcesOf({
      pipelines: { pay: {}, a: { timeout: -1 }, b: {} },
      configFile: fileWith(retries(-1)),
      env: { RESILIENCE__B__TIMEOUT: '0' },
    });
    expect(sources.sort()).toEqual(['RESILIENCE__B__TIMEOUT', 'code', 'resilience.yaml:5']);
  });

  it('says why a builder cannot be patched', async () => {
    const pipelines = { pay: (builder) => builder.addRetry() };
    expect(await mistakes(start({ pipelines, env: { [variable]: '1' } }))).toMatch(
      /RESILIENCE__PAY.*builder function.*define it as an object/,
    );
  });

  it('includes a file that is not there', async () => {
    const configFile = `${fileWith('')}.gone`;
    expect(await mistakes(start({ configFile }))).toContain(`there is no file at ${configFile}`);
  });

  it('is suspected when the file defines a name close to one in code', async () => {
    await start({
      pipelines: { payments: {} },
      configFile: fileWith(yaml('payment: { timeout: 1s }')),
    });
    expect(ourLogs().map(({ message }) => message)).toEqual([
      expect.stringMatching(/resilience\.yaml:2.*did you mean payments/),
    ]);
  });
});

describe('the testing module', () => {
  it('ignores process.env when it stands alone', async () => {
    process.env.RESILIENCE__ELSEWHERE__TIMEOUT = '2s';
    process.env.RESILIENCE__PAY__TIMEOUT = '2s';
    const feature = ResilienceModule.forFeature({ pipelines: { pay: { timeout: '1s' } } });
    const app = await (await compileModule({ imports: [ResilienceTestingModule, feature] })).init();
    expect(optionsOf(app, 'pay', 'timeout').timeout).toBe(1000);
  });

  it("keeps the application's file, except for the pipelines that the test defines", async () => {
    const configFile = fileWith(yaml('pay: { timeout: 2s }', 'stock: { timeout: 2s }'));
    const testing = ResilienceTestingModule.forRoot({ pipelines: { pay: { timeout: '1s' } } });
    const app = await start({ configFile }, [], [testing]);
    expect(optionsOf(app, 'pay', 'timeout').timeout).toBe(1000);
    expect(optionsOf(app, 'stock', 'timeout').timeout).toBe(2000);
  });
});
