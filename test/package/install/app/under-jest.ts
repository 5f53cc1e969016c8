import { steps } from './job.js';

declare const it: (title: string, test: () => Promise<void>, timeout: number) => void;

for (const step of steps) it(step.name, step, 120_000);
