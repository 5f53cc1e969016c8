import { steps } from './job.js';

async function main(): Promise<void> {
  for (const step of steps) await step();
  console.log(`${steps.length} steps passed on Node ${process.versions.node}`);
}

void main();
