import { parseArgs } from 'node:util';
import { crowdRows } from './calls/crowds.js';
import { costRows } from './calls/costs.js';
import { exploration } from './exploration.js';
import { routeRows } from './fastify/requests.js';
import { simulation } from './simulation.js';
import { bundleSize } from './start/bundle-size.js';
import { importTime, startUp } from './start/times.js';
import { describeMachine } from './support/report.js';

const ROWS = {
  ...costRows,
  ...crowdRows,
  ...routeRows,
  import: importTime,
  'bundle-size': bundleSize,
  'start-up': startUp,
  simulation,
  exploration,
};
const USAGE = `Usage: npm run bench -- [--only <row>[,<row>]] [--quick]

  --only   ${Object.keys(ROWS).join(', ')}
  --quick  Fewer rounds, for a first look.`;

function refuse(reason) {
  console.error(`${reason}\n\n${USAGE}`);
  process.exit(2);
}

function readArguments() {
  const options = {
    only: { type: 'string', multiple: true, default: Object.keys(ROWS) },
    quick: { type: 'boolean', default: false },
  };
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    refuse(error.message);
  }
}

const { only, quick } = readArguments();
const rows = only.flatMap((list) => list.split(','));
for (const row of rows) if (!Object.hasOwn(ROWS, row)) refuse(`There is no row "${row}".`);

console.log(`\n${describeMachine()}.`);
console.log('Median (least–most) of the rounds. Ratios are taken round by round.');
for (const row of rows) await ROWS[row]({ quick });
console.log(`\nTook ${Math.round(process.uptime())} s.`);
