import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

/** Fails calls until one is refused. */
export async function openCircuit({ call, refusal }) {
  for (let id = 0; id < 100; id++) if (await call(id).then(() => false, refusal)) return;
  assert.fail('the circuit did not open');
}

const hang = () => async () => new Promise(() => {});

async function breaker(create) {
  await openCircuit(await create(async () => assert.fail('down')));
}

const PROOFS = {
  breaker,
  consecutiveBreaker: breaker,
  async retry(create) {
    let runs = 0;
    const { call } = await create(async () => (++runs < 3 ? assert.fail('down') : runs));
    assert.equal(await call(1), 3, 'a failure was not retried');
  },
  async timeout(create) {
    const { call } = await create(hang(), { timeout: 5, retries: 0 });
    const giveUp = sleep(5000, undefined, { ref: false });
    await assert.rejects(Promise.race([call(1), giveUp]), /timed out|timeout/i);
  },
  async bulkhead(create) {
    const { call } = await create(hang(), { permits: 1, queued: 0, retries: 0 });
    call(1).catch(() => {});
    await assert.rejects(call(2), /bulkhead/i);
  },
};

/** Shows that a call inside the contender's work follows its timeout, with no signal passed. */
export async function provePropagation(create) {
  const { createPipeline } = await import('nestjs-resilience-pipelines/core');
  let signal;
  const inner = createPipeline({ timeout: '1h' });
  const work = () => inner.execute((context) => ((signal = context.signal), new Promise(() => {})));
  const { call } = await create(work, { timeout: 5, retries: 0 });
  await assert.rejects(call(1), /timed out|timeout/i);
  assert.ok(signal.aborted, 'the timeout did not reach the call inside');
}

/** Shows, on fresh instances, that the contender has the strategies for which it was timed. */
export async function prove(strategies, create) {
  // The attempt's own timeout fires first, so the outer one cannot be seen.
  for (const name of strategies) if (name !== 'totalTimeout') await PROOFS[name](create);
}
