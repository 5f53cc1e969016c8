// Compares pipelines with their twins over generated scenarios, and prints the manual's table.
import { parseArgs } from 'node:util';
import { judge, TARGETS } from './judge.js';
import { scenarioOf } from './scenarios.js';

const { values } = parseArgs({
  options: {
    // The constants of the adaptive limit were chosen on seeds below 2,000.
    from: { type: 'string', default: '2001' },
    count: { type: 'string', default: '700' },
  },
});

const ROWS = {
  healthy: 'Healthy: share of calls',
  unrelated: 'Trouble that load does not cause: share of what the twin serves',
  overload: 'Overload: share of capacity',
  overloadWithout: 'The same for the twin',
  healed: 'Healed: share of calls',
};

const results = [];
for (let seed = Number(values.from); results.length < Number(values.count); seed++) {
  results.push({ seed, ...(await judge(scenarioOf(seed))) });
}

console.log('| Served, in % | Scenarios | Worst | Nine in ten | Median | Seeds below the target |');
console.log('| --- | --- | --- | --- | --- | --- |');
for (const [key, title] of Object.entries(ROWS)) {
  const judged = results.filter((it) => key in it).sort((a, b) => a[key] - b[key]);
  const at = (share) => judged[Math.floor(share * judged.length)]?.[key].toFixed(1);
  const missed = judged.filter((it) => it[key] < TARGETS[key]).map(({ seed }) => seed);
  console.log(
    `| ${[title, judged.length, ...[0, 0.1, 0.5].map(at), missed.join(', ')].join(' | ')} |`,
  );
}
