import assert from 'node:assert/strict';
import { serve } from '../support/processes.js';

async function time(specifiers) {
  const start = performance.now();
  for (const specifier of specifiers) await import(specifier);
  return performance.now() - start;
}

await serve(({ first, entry }) => ({
  async measure() {
    const times = { first: await time(first), entry: await time([entry]) };
    assert.equal(typeof (await import(entry)).createPipeline, 'function');
    return times;
  },
}));
