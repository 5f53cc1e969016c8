import { pinAll, withWorkers } from '../support/processes.js';
import { printTable, verdict } from '../support/report.js';
import { figure, ratios, withSpread } from '../support/statistics.js';

const IMPORT = new URL('./import.js', import.meta.url);
const APPLICATION = new URL('./application.js', import.meta.url);
const PACKAGE = 'nestjs-resilience-pipelines';
const NEST = ['reflect-metadata', '@nestjs/common', '@nestjs/core'];

/** Like `alternate`, but every figure comes from a new process, since a start happens once. */
async function coldRounds(module, contenders, rounds) {
  const results = contenders.map(() => []);
  for (let round = 0; round < rounds; round++) {
    await withWorkers(module, contenders, async (workers) => {
      pinAll(workers);
      for (let turn = 0; turn < workers.length; turn++) {
        const index = (round + turn) % workers.length;
        results[index].push(await workers[index].call('measure'));
      }
    });
  }
  return results;
}

export async function importTime({ quick }) {
  const contenders = [
    { first: NEST, entry: PACKAGE },
    { first: [], entry: `${PACKAGE}/core` },
  ];
  const [whole, core] = await coldRounds(IMPORT, contenders, quick ? 2 : 7);
  const nest = whole.map(({ first }) => first);
  const line = (name, rounds, target) => {
    const times = rounds.map(({ entry }) => entry);
    const shares = ratios(times, nest);
    return [name, withSpread(times), withSpread(shares), ...verdict(shares, target)];
  };
  printTable(
    'Import as ESM, in a new process',
    ['Import', 'ms', 'This ÷ first', 'Target', 'Result'],
    [
      ['`@nestjs/common` and `@nestjs/core`', withSpread(nest), '1', '', ''],
      line('`.`, after those', whole, { atMost: 0.2 }),
      line('`./core`, by itself', core),
    ],
  );
}

const STYLES = {
  none: 'None',
  named: '`@Resilient`, one pipeline for all',
  inline: 'Three inline, a pipeline each',
};

export async function startUp({ quick }) {
  const contenders = [100, 1000].flatMap((methods) =>
    Object.keys(STYLES).map((style) => ({ methods, style })),
  );
  const results = await coldRounds(APPLICATION, contenders, quick ? 1 : 5);
  printTable(
    'Start-up after the imports, with ten methods a provider and the module in every application',
    ['Methods', 'Decorators', 'ms', 'ms more than undecorated', 'Target', 'Result'],
    contenders.map(({ methods, style }, index) => {
      const plain = results[contenders.findIndex((other) => other.methods === methods)];
      const cells = [figure(methods), STYLES[style], withSpread(results[index])];
      if (style === 'none') return [...cells, '', '', ''];
      const added = results[index].map((ms, round) => ms - plain[round]);
      const atMost = methods === 1000 ? 120 : undefined;
      return [...cells, withSpread(added), ...verdict(added, { atMost })];
    }),
  );
}
