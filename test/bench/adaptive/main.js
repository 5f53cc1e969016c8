// Prints how the adaptive limit fares in each scenario, over several seeds, as a table for the manual.
import { simulate } from 'nestjs-resilience-pipelines/simulate';
import { TUNED, UNTUNED } from './scenarios.js';

const SEEDS = [11, 12, 13, 14, 15];

function range(values, digits) {
  const [least, most] = [Math.min(...values), Math.max(...values)].map((it) => it.toFixed(digits));
  return least === most ? least : `${least}–${most}`;
}

for (const [heading, rows] of Object.entries({ 'Tuned on': TUNED, 'Not tuned on': UNTUNED })) {
  console.log(`\n| ${heading} | % | Target | Recovered in, s |\n| --- | --- | --- | --- |`);
  for (const { title, scenario, pipeline, measure, target } of rows) {
    const pipelines = { adaptive: { ...pipeline, bulkhead: { adaptive: true } } };
    const runs = [];
    for (const seed of SEEDS) runs.push(...(await simulate({ pipelines, scenario, seed })).runs);
    // A backlog that is served after the trouble can make it a little more than all.
    const figures = runs.map((run) => Math.min(100, measure(run)));
    const times = runs.flatMap(({ timeToRecover: ms }) =>
      ms === undefined ? [] : (ms ?? Infinity) / 1000,
    );
    const recovery = times.length > 0 ? range(times, 0).replace('Infinity', 'over 10') : '';
    console.log(`| ${title} | ${range(figures, 1)} | ${target ?? ''} | ${recovery} |`);
  }
}
