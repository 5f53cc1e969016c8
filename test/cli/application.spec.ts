import fs from 'node:fs';
import path from 'node:path';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Inject, Injectable, Module, Post, Scope } from '@nestjs/common';
import { GraphQLModule } from '@nestjs/graphql';
import {
  Cached,
  CircuitBreaker,
  createPipeline,
  Fallback,
  InjectPipeline,
  PipelineBuilder,
  ResilienceModule,
  Resilient,
  Retry,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { ResilienceHttpModule } from 'nestjs-resilience-pipelines/http';
import { describeProblem } from '../../lib/core/errors.js';
import * as sample from '../../sample-app/src/app.module.js';
import { decorate } from '../support/decorate.js';
import { compileModule } from '../support/nest.js';
import { rowOf, useCommand } from './terminal.js';

const { folder, write, run } = useCommand();
const { forRoot, forRootAsync, forFeature, forFeatureAsync } = Object.fromEntries(
  ['forRoot', 'forRootAsync', 'forFeature', 'forFeatureAsync'].map((name) => [
    name,
    ResilienceModule[name].bind(ResilienceModule),
  ]),
);
const refuse = () => {
  throw new Error('constructed');
};

function moduleOf(metadata) {
  @Module(metadata)
  class AppModule {}
  return AppModule;
}

/** Runs a command on files that have these exports. */
function command(args: string, ...files: object[]) {
  const names = files.map((_, index) => write(`module${index}.js`, ''));
  const importModule = async (file) => files[names.indexOf(file)];
  const words = args.split(' ').map((it) => (it.includes('.yaml') ? path.join(folder, it) : it));
  return run([...words, ...names.flatMap((name) => ['--module', name])], { importModule });
}

const yaml = (...lines) => write('r.yaml', ['pipelines:', ...lines].join('\n  '));

@Injectable()
class Prices {
  constructor() {
    refuse();
  }

  @Retry({ maxRetryAttempts: 2, delay: '500ms', respectRetryAfter: false })
  @Timeout('2s')
  async quote() {}

  @Resilient('warehouse') async stock() {}

  @CircuitBreaker() async history() {}
}

const warehouse = { pipelines: { warehouse: { timeout: '1s' } } };

describe('check, given a Nest module', () => {
  it('finds roots, features, clients and methods, and constructs nothing', async () => {
    const schema = path.join(folder, 'schema.gql');
    const AppModule = moduleOf({
      imports: [
        forRoot(warehouse),
        moduleOf({ imports: [forFeature({ pipelines: { mail: { timeout: '3s' } } })] }),
        ResilienceHttpModule.register({ name: 'stock', baseUrl: 'http://127.0.0.1' }),
        GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: schema }),
        GraphQLModule.forRootAsync({ driver: ApolloDriver, useFactory: refuse }),
      ],
      providers: [Prices, { provide: 'client', useFactory: refuse }],
    });

    const { code, out } = await command('check --strict', { AppModule });

    expect([code, fs.existsSync(schema)]).toEqual([0, false]);
    expect(rowOf(out, 'Prices.quote')).toEqual(['7 s', '3']);
    expect(rowOf(out, 'Prices.stock')).toEqual(['1 s', '1']);
    expect(rowOf(out, 'Prices.history')).toEqual(['no limit', '1', 'no timeout']);
    expect(rowOf(out, 'mail')).toEqual(['3 s', '1']);
    expect(rowOf(out, 'stock')[0]).toBe('30 s');
    expect(out).not.toMatch(/unknown|not seen/);
  });

  it('passes the sample', async () => {
    const { code, out } = await command('check --strict', sample);
    expect([code, rowOf(out, 'PaymentsService.payment')]).toEqual([0, expect.any(Array)]);
  });

  function shop(...decorators) {
    class Shop {
      async pay() {}
    }
    Controller()(decorate(Shop, 'pay', decorators));
    return { controllers: [Shop] };
  }

  @Injectable({ scope: Scope.REQUEST })
  class Session {}
  @Injectable()
  class PerRequest {
    constructor(@Inject(Session) readonly session) {}
    @Cached({ ttl: '1s' }) async find() {}
  }
  @Injectable()
  class Needy {
    constructor(@InjectPipeline('absent') readonly pipeline) {}
  }

  it.each([
    ['a misspelt method', ['Shop.pya: { timeout: 1s }'], {}, () => shop(Timeout('1s'))],
    ['a class that is not there', ['Ghost.walk: { timeout: 1s }'], {}, () => ({})],
    ['an unknown pipeline', [], {}, () => shop(Resilient('absent'))],
    ['an injected pipeline', [], {}, () => ({ providers: [Needy] })],
    ['a retry on a POST', ['Shop.pay:', '  retry: true'], {}, () => shop(Post(), Timeout('1s'))],
    ['a missing fallback method', [], {}, () => shop(Fallback({ method: 'spare' }))],
    ['a missing option', ['a: { rateLimiter: { permitLimit: 5 } }'], {}, () => ({})],
    ['shared state without a store', ['a: { bulkhead: { shared: true } }'], {}, () => ({})],
    ['a cache without its store', ['a: { cache: { ttl: 1s, store: absent } }'], {}, () => ({})],
    ['a cache in a request scope', [], {}, () => ({ providers: [PerRequest, Session] })],
    ["a module's option", [], { telemetry: { style: 'fancy' } }, () => ({})],
    ['a chaos manager', [], { chaos: { manager: 'absent' } }, () => ({})],
    [
      "a client's pipeline",
      [],
      {},
      () => ({
        imports: [
          ResilienceHttpModule.register({ name: 'a', baseUrl: 'http://127.0.0.1', pipeline: 'b' }),
        ],
      }),
    ],
  ])('fails for %s, in the words of start-up', async (_, lines, options, metadata) => {
    const root = forRoot({ ...options, configFile: yaml(...lines) });
    const AppModule = moduleOf({ imports: [root, moduleOf(metadata())] });
    const { problems } = await compileModule({ imports: [AppModule] })
      .then((app) => app.init())
      .catch((error) => error);

    const { code, out } = await command('check', { AppModule });

    const expected = problems.map(
      (it) => `error: ${describeProblem(it).replace(folder + path.sep, '')}`,
    );
    expect([code, out.match(/^error: .*/gm)]).toEqual([1, expected]);
  });

  it('names what only a factory knows, and takes it from a further module', async () => {
    const imports = [
      forRootAsync({ useFactory: refuse }),
      forFeatureAsync({ useFactory: refuse }),
      ResilienceHttpModule.registerAsync({ name: 'stock', useFactory: refuse }),
    ];
    const app = { AppModule: moduleOf({ imports, providers: [Prices] }) };

    const { code, out } = await command('check', app);
    expect(code).toBe(0);
    for (const what of [
      'forRootAsync',
      'forFeatureAsync',
      'registerAsync of the HTTP client stock',
    ])
      expect(out).toContain(`note: The options of ${what} are unknown`);
    expect(out).toMatch(/^warning: Prices.stock: unknown pipeline 'warehouse'.*unless your code/m);
    expect(rowOf(out, 'Prices.quote')).toEqual(['7 s', '3']);

    expect((await command('check --strict', app)).code).toBe(1);
    const completed = await command('check --strict', app, warehouse);
    expect([completed.code, rowOf(completed.out, 'Prices.stock')]).toEqual([0, ['1 s', '1']]);

    yaml('Prices.qoute: { timeout: 1s }');
    expect((await command('check r.yaml', app)).out).toMatch(/^error: r.yaml:2: .*Prices.quote/m);
  });

  it('excuses only its own name for a client whose options come from a factory', async () => {
    const client = ResilienceHttpModule.registerAsync({ name: 'stock', useFactory: refuse });
    const check = async (name) => {
      const AppModule = moduleOf({ imports: [forRoot(), client], ...shop(Resilient(name)) });
      return (await command('check', { AppModule })).code;
    };
    expect([await check('stock'), await check('stokc')]).toEqual([0, 1]);
  });

  it.each([
    [Prices, /^Prices.quote +4 s/m],
    ['prices', /^note: .*Prices.quote.*: not checked/m],
  ])('passes a patch for what a factory makes under the token %p', async (provide, expected) => {
    yaml('Prices.quote: { timeout: 1s }');
    const providers = [{ provide, useFactory: refuse }];
    const AppModule = moduleOf({ imports: [forRoot(warehouse)], providers });
    expect(await command('check r.yaml', { AppModule })).toMatchObject({
      code: 0,
      out: expect.stringMatching(expected),
    });
  });

  it('fails a feature that cannot see a root which is not global', async () => {
    const AppModule = moduleOf({ imports: [forRoot({ isGlobal: false }), forFeature(warehouse)] });
    expect(JSON.stringify(await command('check', { AppModule }))).toContain(
      'ResilienceModule.forFeature: needs a global',
    );
  });

  it('says what a factory keeps it from reading', async () => {
    yaml('Prices.quote: { timeout: 1s }');
    const AppModule = moduleOf({
      imports: [forRootAsync({ useFactory: refuse })],
      providers: [{ provide: 'PRICES', useFactory: () => new Prices() }],
    });
    const said = async (args) => JSON.stringify(await command(args, { AppModule }));
    expect(await said('check')).toMatch(
      /No configuration file was read.*Prices\.quote.*not checked/,
    );
    expect(await said('check r.yaml --strict')).toContain('0 errors, 0 warnings');
  });

  it('reads plain CommonJS that exports other things beside a built pipeline', async () => {
    const exports = { stock: createPipeline({ timeout: '1s' }), DEFAULTS: { region: 'eu' } };
    const result = await command('check', { default: exports, 'module.exports': exports });
    expect(JSON.stringify(result)).toContain('0 errors');
  });

  it('says in one line that Nest cannot resolve a dependency', async () => {
    const { code, err } = await command('check', {
      default: moduleOf({ providers: [PerRequest] }),
    });
    expect([code, err]).toEqual([
      1,
      expect.stringMatching(/^error: Nest cannot put .*Session.*\n$/),
    ]);
  });
});

it('simulates a method, and by default none that only names a pipeline', async () => {
  const AppModule = moduleOf({ imports: [forRoot(warehouse)], providers: [Prices] });
  const simulated = async (more = '') => {
    const { out } = await command(`simulate --scenario flaky --rate 5 --json${more}`, {
      AppModule,
    });
    return Object.fromEntries(
      JSON.parse(out).runs.map((it) => [it.pipeline, it.attempts > it.calls]),
    );
  };
  expect(await simulated()).toEqual({
    '(no protection)': false,
    warehouse: false,
    'Prices.quote': true,
    'Prices.history': false,
  });
  expect(Object.keys(await simulated(' --pipeline Prices.stock'))).toContain('Prices.stock');
});

it('reads built pipelines, which no file changes', async () => {
  const stock = createPipeline({ retry: { delay: 0, respectRetryAfter: false }, timeout: '1s' });
  const mail = new PipelineBuilder({ name: 'post' }).addTimeout('2s').build();
  yaml('stock: { timeout: 9s }');

  const alone = (await command('check', { stock, mail })).out;
  const beside = (await command('check r.yaml', { pipelines: { stock } })).out;
  const { out } = await command('simulate --scenario flaky --rate 5 --json', { default: stock });

  expect([rowOf(alone, 'stock'), rowOf(alone, 'post')]).toEqual([
    ['4 s', '4'],
    ['2 s', '1'],
  ]);
  expect([rowOf(beside, 'stock'), rowOf(beside, 'stock (built)')]).toEqual([
    ['9 s', '1'],
    ['4 s', '4'],
  ]);
  const [bare, retried] = JSON.parse(out).runs;
  expect(retried.succeeded).toBeGreaterThan(bare.succeeded);
});

describe('the line of a problem', () => {
  const lines = async (file, metadata = {}, pipelines = {}) => {
    yaml(...file);
    const AppModule = moduleOf({ imports: [forRoot({ pipelines })], ...metadata });
    return (await command('check r.yaml', { AppModule })).out.match(/^(error|warning): \S+/gm);
  };

  it('is where an inherited option is set', async () => {
    const file = ['base:', '  timeout: 5s', 'checkout:', '  extends: base', '  totalTimeout: 2s'];
    expect(await lines(file)).toEqual(['error: r.yaml:3:']);
  });

  it('is that of the option in the file, if the other is in code', async () => {
    const pipelines = { a: { timeout: '5s' }, b: { extends: 'a' } };
    expect(await lines(['b:', '  bulkhead: true', '  totalTimeout: 2s'], {}, pipelines)).toEqual([
      'error: r.yaml:4:',
    ]);
  });

  it("is that of a lender's strategy that does not suit a method", async () => {
    @Controller()
    class Shop {
      @Post() @Resilient('a') async pay() {}
    }
    const file = ['a:', '  timeout: 1s', '  retry: true'];
    expect(await lines(file, { controllers: [Shop] })).toEqual(['error: r.yaml:4:']);
  });

  it('is none for a mistake in code alone', async () => {
    const pipelines = { a: { retry: { delay: 'soon' } } };
    expect(await lines(['a: { retry: { maxRetryAttempts: 1 } }'], {}, pipelines)).toEqual([
      'error: pipelines.a.retry.delay:',
    ]);
  });

  it('orders errors and warnings', async () => {
    const file = [
      'zones: { retyr: 1 }',
      'years: { timeout: 5 }',
      'A.b: { retry: true }',
      'a: { timeout: x }',
    ];
    expect(await lines(file, {}, { a: {} })).toEqual([
      'error: r.yaml:2:',
      'warning: r.yaml:3:',
      'error: r.yaml:4:',
      'error: r.yaml:5:',
    ]);
  });
});
