import type { Mode } from '../upstreams/fake-service.js';
import { Lane } from './lane.js';
import { showOverload } from './overload.js';
import { showPropagation } from './propagation.js';
import { recoveryNote, table, type Row } from './report.js';

const LOAD = { perSecond: 50, seconds: 3 };
const WARM_UP = { perSecond: 50, seconds: 0.5 };

const PHASES: { phase: string; mode: Mode; story: string }[] = [
  { phase: 'healthy', mode: 'healthy', story: 'the catalogue answers every call' },
  { phase: 'flaky', mode: 'flaky', story: 'every third call fails' },
  { phase: 'outage', mode: 'dead', story: 'every connection is dropped' },
  { phase: 'recovery', mode: 'healthy', story: 'the catalogue is back' },
];

console.log(`Two shops each get ${LOAD.perSecond} requests a second for one product.`);
console.log('One calls its catalogue through a pipeline (retry, breaker, timeout), one without.\n');

const bare = await Lane.open('/unprotected/products/kettle');
const guarded = await Lane.open('/products/kettle');
// The first requests pay for connections and compilation, which would be the healthy phase's p99.
await Promise.all([bare.measure('healthy', WARM_UP), guarded.measure('healthy', WARM_UP)]);

const rows: Row[] = [];
for (const [index, { phase, mode, story }] of PHASES.entries()) {
  process.stdout.write(`[${index + 1}/${PHASES.length}] ${phase}: ${story} `);
  const progress = setInterval(() => process.stdout.write('.'), 250);
  const [without, within] = await Promise.all([
    bare.measure(mode, LOAD),
    guarded.measure(mode, LOAD),
  ]);
  clearInterval(progress);
  console.log(` circuit ${guarded.circuitState}`);
  rows.push({ phase, pipeline: 'without', ...without }, { phase, pipeline: 'with', ...within });
}

console.log(`\n${table(rows)}\n\n${recoveryNote(rows.at(-1)?.samples ?? [])}`);
await Promise.all([bare.close(), guarded.close()]);

await showPropagation();
await showOverload();
