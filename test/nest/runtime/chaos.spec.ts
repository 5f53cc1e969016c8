import { Injectable, Scope } from '@nestjs/common';
import { Chaos, ChaosError, PipelineProvider } from 'nestjs-resilience-pipelines';
import { compile, mistakes, ourLogs, start } from '../../support/nest.js';

class Service {
  @Chaos({ enabled: true, injectionRate: 1, fault: true }) async call(_user?) {
    return 'ok';
  }
}

@Injectable()
class Manager {
  constructor(readonly pipelines: PipelineProvider) {}
  async isEnabled({ args }) {
    return args[0] !== 'customer';
  }
  injectionRate({ args }) {
    return args[0] === 'spared' ? 0 : undefined;
  }
}

describe('chaos in a module', () => {
  it.each([undefined, {}, { seed: 1 }, { enabled: false, manager: Manager }])(
    'is off under %p, and one line says so',
    async (chaos) => {
      const app = await start({ chaos }, [Service, Manager]);
      await expect(app.get(Service).call()).resolves.toBe('ok');
      expect(ourLogs()).toMatchObject([
        { message: expect.stringMatching(/is off.*enabled: true/) },
      ]);
    },
  );

  it('is on when enabled, and one line says so', async () => {
    const app = await start({ chaos: { enabled: true } }, [Service]);
    await expect(app.get(Service).call()).rejects.toBeInstanceOf(ChaosError);
    expect(ourLogs()).toMatchObject([
      { message: expect.stringMatching(/is on.*enabled: false/) },
      { message: expect.stringMatching(/^Chaos.OnFault/) },
    ]);
  });

  it('is off on an instance that belongs to no application', async () => {
    await expect(new Service().call()).resolves.toBe('ok');
  });

  it("refuses 'false' from an environment variable", async () => {
    expect(await mistakes(compile({ chaos: { enabled: 'false' } }))).toMatch(/chaos\.enabled/);
  });

  it.each([
    ['class', Manager, Manager],
    ['value', 'manager', { provide: 'manager', useValue: new Manager(undefined) }],
    ['factory', 'manager', { provide: 'manager', useFactory: async () => new Manager(undefined) }],
  ])('reaches only the calls that a manager from a %s picks', async (_, manager, provider) => {
    const service = (await start({ chaos: { manager } }, [Service, provider])).get(Service);
    await expect(service.call('tester')).rejects.toBeInstanceOf(ChaosError);
    await expect(service.call('customer')).resolves.toBe('ok');
    await expect(service.call('spared')).resolves.toBe('ok');
  });

  it('refuses a manager that is missing or request-scoped', async () => {
    const options = { chaos: { manager: Manager } };
    expect(await mistakes(compile(options))).toMatch(/chaos\.manager: Manager is not a provider/);
    expect(
      await mistakes(
        compile(options, [{ provide: Manager, useClass: Manager, scope: Scope.REQUEST }]),
      ),
    ).toMatch(/not a singleton/);
  });

  it('repeats a run with the same seed', async () => {
    async function run(seed) {
      const app = await start({
        chaos: { enabled: true, seed },
        pipelines: { p: { chaos: { injectionRate: 0.5, fault: true } } },
      });
      const pipeline = app.get(PipelineProvider).get('p');
      const results = [];
      for (let i = 0; i < 40; i++) results.push((await pipeline.executeOutcome(() => 1)).ok);
      return results;
    }
    expect(await run(0)).toEqual(await run(0));
    expect(await run(0)).not.toEqual(await run(1));
  });
});
