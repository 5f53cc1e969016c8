// A million distinct partition keys must leave the heap flat. `main.js` starts and watches this.
import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { fail } from './ledger.js';

const WARM_UP_KEYS = 50_000;
const KEYS = 1_000_000;
const HEAP_SLACK = 3_000_000;

let key = 0;
const pipeline = createPipeline({ partitionBy: () => key++, circuitBreaker: true });

async function heapAfter(keys) {
  while (key < keys) await pipeline.execute(() => {});
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

const before = await heapAfter(WARM_UP_KEYS);
const growth = (await heapAfter(KEYS)) - before;
// Keeps the pipeline, and whatever it holds, alive through the last collection.
pipeline.describe();

const size = `${(growth / 1e6).toFixed(2)} MB`;
console.log(`Growth of the heap over ${KEYS.toLocaleString('en')} partition keys: ${size}`);
if (growth >= HEAP_SLACK) fail('distinct keys made the heap grow', size);
process.send('finished');
