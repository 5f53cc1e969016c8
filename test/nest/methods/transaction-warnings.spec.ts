import { ClsPluginTransactional, Transactional } from '@nestjs-cls/transactional';
import { ClsModule, UseCls } from 'nestjs-cls';
import {
  Chaos,
  Hedge,
  ResilienceControl,
  Resilient,
  Retry,
  Returns,
  SafeToRepeat,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { Transactional as TypeormTransactional } from 'typeorm-transactional';
import { decorate } from '../../support/decorate.js';
import { ourLogs, start } from '../../support/nest.js';

const adapter = {
  optionsFactory: () => ({
    getFallbackInstance: () => ({}),
    wrapWithTransaction: (_options, work) => work(),
  }),
};
const cls = () => ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ adapter })] });
const pipelines = { bank: { retry: true, timeout: '1s' } };
const WARNING = expect.stringMatching(
  /^Bank\.transfer: .*can still commit.*@Retry\(…\) @Transactional\(\) @Timeout\(…\).*throwIfAborted/,
);
const warnings = () => ourLogs().flatMap(({ level, message }) => (level === 'warn' ? message : []));

function bank(decorators, imports) {
  class Bank {
    async transfer() {}
  }
  decorate(Bank, 'transfer', [Returns(Promise), ...decorators]);
  return start({ pipelines }, [Bank], imports);
}

describe.each([
  ['nestjs-cls', Transactional, () => [cls()]],
  ['typeorm-transactional', TypeormTransactional, () => []],
])('beside %s', (_, Tx, imports) => {
  it.each([
    ['both above', () => [Retry(), Timeout('1s'), Tx()]],
    ['a named pipeline above', () => [Resilient('bank'), Tx()]],
    ['a retry that the standard order moves out', () => [Timeout('1s'), Tx(), Retry()]],
    [
      'another strategy below',
      () => [Resilient('bank'), Tx(), Chaos({ fault: { injectionRate: 0 } })],
    ],
  ])('start-up warns of %s', async (_, decorators) => {
    await bank(decorators(), imports());
    expect(warnings()).toEqual([WARNING]);
  });

  it.each([
    ['the timeout below', () => [Retry(), Tx(), Timeout('1s')]],
    ['a retry alone', () => [Retry(), Tx()]],
    ['a timeout alone', () => [Timeout('1s'), Tx()]],
    [
      'a total timeout, after which nothing is retried',
      () => [Resilient({ retry: true, totalTimeout: '1m' }), Tx()],
    ],
    ['a method that is safe to repeat', () => [SafeToRepeat(), Resilient('bank'), Tx()]],
  ])('start-up says nothing of %s', async (_, decorators) => {
    await bank(decorators(), imports());
    expect(warnings()).toEqual([]);
  });

  it('start-up warns of a hedge above it', async () => {
    await bank([Hedge(), Tx(), Timeout('1s')], imports());
    expect(warnings()).toEqual([
      expect.stringMatching(/^Bank\.transfer: its hedging .*each can commit/),
    ]);
  });

  it('a control that adds the timeout gets the warning, once', async () => {
    const control = (await bank([Retry(), Tx()], imports())).get(ResilienceControl);
    await control.update('Bank.transfer', { timeout: '1s' });
    expect(warnings()).toEqual([WARNING]);
    await control.update('Bank.transfer', { timeout: '2s' });
    expect(warnings()).toEqual([WARNING]);
  });
});

it('says nothing of other wrappers', async () => {
  const traced = (_target, _key, descriptor) => {
    const method = descriptor.value;
    descriptor.value = async function (...args) {
      return method.apply(this, args);
    };
  };
  await bank([Resilient('bank'), traced], [cls()]);
  await bank([Resilient('bank'), UseCls()], [ClsModule.forRoot()]);
  expect(warnings()).toEqual([]);
});
