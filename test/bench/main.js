import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import { node24 } from '../../scripts/node24.js';
import { crowdRows } from './calls/crowds.js';
import { costRows } from './calls/costs.js';
import { routeRows } from './fastify/requests.js';
import { simulation } from './simulation.js';
import { bundleSize } from './start/bundle-size.js';
import { importTime, startUp } from './start/times.js';
import { own } from './support/processes.js';
import { describeMachine } from './support/report.js';

const ROWS = {
  ...costRows,
  ...crowdRows,
  ...routeRows,
  import: importTime,
  'bundle-size': bundleSize,
  'start-up': startUp,
  simulation,
};
const THIS_NODE = process.versions.node.split('.')[0];
const USAGE = `Usage: npm run bench -- [--only <row>[,<row>]] [--node 20|24] [--quick]

  --only   ${Object.keys(ROWS).join(', ')}
  --node   One version of Node. By default this one, and then 24.
  --quick  Fewer rounds, for a first look.`;

function refuse(reason) {
  console.error(`${reason}\n\n${USAGE}`);
  process.exit(2);
}

function readArguments() {
  const options = {
    only: { type: 'string', multiple: true, default: Object.keys(ROWS) },
    node: { type: 'string' },
    quick: { type: 'boolean', default: false },
  };
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    refuse(error.message);
  }
}

const { only, node, quick } = readArguments();
const rows = only.flatMap((list) => list.split(','));
const versions = new Set(node === undefined ? [THIS_NODE, '24'] : [node]);
for (const row of rows) if (!Object.hasOwn(ROWS, row)) refuse(`There is no row "${row}".`);
if (node !== undefined && node !== THIS_NODE && node !== '24')
  refuse(`This is Node ${THIS_NODE}, and only 24 is installed on demand; got --node ${node}.`);

async function runHere() {
  console.log(`\n## Node ${THIS_NODE}\n\n${describeMachine()}.`);
  console.log('Median (least–most) of the rounds. Ratios are taken round by round.');
  for (const row of rows) await ROWS[row]({ quick });
  console.log(`\nTook ${Math.round(process.uptime())} s.`);
}

async function runOnNode24() {
  const flags = ['--node', '24', '--only', rows.join(), ...(quick ? ['--quick'] : [])];
  const child = spawn(await node24(), [import.meta.filename, ...flags], { stdio: 'inherit' });
  own(child);
  const [code] = await once(child, 'exit');
  process.exitCode = code ?? 1;
}

for (const version of versions) await (version === THIS_NODE ? runHere() : runOnNode24());
