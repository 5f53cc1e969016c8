import fs from 'node:fs';
import { jest } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { MessagePattern, Transport } from '@nestjs/microservices';
import { CircuitBreaker, ResilienceModule } from 'nestjs-resilience-pipelines';
import { closeAfterTest, compile, compileModule, ourLogs, start } from '../support/nest.js';

const warnings = () => ourLogs().flatMap(({ level, message }) => (level === 'warn' ? message : []));
afterEach(() => jest.restoreAllMocks());

it('imports no file from inside another package', () => {
  const sources = fs.readdirSync('lib', { recursive: true }).filter((it) => it.endsWith('.ts'));
  const imported = sources.flatMap((file) =>
    [
      ...fs.readFileSync(`lib/${file}`, 'utf8').matchAll(/(?:from |import\()'([@a-z][^':]*)'[;)]/g),
    ].map(([, name]) => name),
  );
  expect(imported).toContain('@nestjs/core');
  expect(imported.filter((name) => !/^(@[^/]+\/)?[^/]+$/.test(name))).toEqual([]);
});

it('gives each peer an upper bound', () => {
  const { peerDependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
  const ranges = Object.values(peerDependencies).flatMap((range) => range.split(' || '));
  expect(ranges.filter((range) => !/^\^|<\d/.test(range))).toEqual([]);
});

it('names only specs that exist on the page of private parts', () => {
  const page = fs.readFileSync('docs/private-parts.md', 'utf8');
  const specs = [...page.matchAll(/`([\w/-]+\.(?:spec\.)?ts)`/g)].map(([, file]) => file);
  expect(specs.length).toBeGreaterThan(20);
  expect(specs.filter((file) => !fs.existsSync(`test/${file}`))).toEqual([]);
});

describe('start-up', () => {
  it('warns of nothing on the installed Nest', async () => {
    await start({});
    expect(warnings()).toEqual([]);
  });

  it.each([
    ['method', '@Post()'],
    ['__routeArguments__', '@Res()'],
    ['__filterCatchExceptions__', '@UseFilters()'],
    ['self:paramtypes', '@Inject()'],
  ])('warns once if Nest has renamed the key %s', async (key, decorator) => {
    const apps = [await compile({}), await compile({})];
    const { defineMetadata } = Reflect;
    jest
      .spyOn(Reflect, 'defineMetadata')
      .mockImplementation((name, ...rest) => defineMetadata(name === key ? 'new' : name, ...rest));
    for (const app of apps) await app.init();
    expect(warnings()).toEqual([expect.stringContaining(`The metadata of Nest's ${decorator}`)]);
  });

  it("warns if a GraphQL module's schema cannot be found", async () => {
    await start({}, [{ provide: 'GqlModuleOptions', useValue: {} }]);
    expect(warnings()).toEqual([
      expect.stringMatching(/GraphQLSchemaHost was not found.*not mapped/),
    ]);
  });

  describe('of a microservice whose handler can be refused', () => {
    @Controller()
    class Orders {
      @MessagePattern('order') @CircuitBreaker() async order() {}
    }
    const build = () =>
      compileModule({ imports: [ResilienceModule.forRoot()], controllers: [Orders] });

    it("warns if a RabbitMQ server's options cannot be read", async () => {
      (await build()).get(ModulesContainer).addRpcTarget({ transportId: Transport.RMQ });
      expect(warnings()).toEqual([
        expect.stringMatching(/setupChannel was not found.*unacknowledged/),
      ]);
    });

    it('warns if Nest does not list its servers', async () => {
      const { prototype } = ModulesContainer;
      const { getRpcTargetRegistry } = prototype;
      delete prototype.getRpcTargetRegistry;
      closeAfterTest({ close: async () => Object.assign(prototype, { getRpcTargetRegistry }) });
      await (await build()).init();
      expect(warnings()).toEqual([expect.stringContaining('list of microservice servers')]);
    });
  });
});
