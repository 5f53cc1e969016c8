import fs from 'node:fs';
import { availableParallelism } from 'node:os';
import path from 'node:path';
import base from './jest.config.js';
import { isSlow } from './test/support/slow.js';

const folder = path.join(import.meta.dirname, 'test');
const quickSpecs = fs
  .readdirSync(folder, { recursive: true })
  .filter((file) => file.endsWith('.spec.ts') && !isSlow(path.join(folder, file)));

/** @type {import('jest').Config} */
export default {
  ...base,
  testMatch: quickSpecs.map((file) => `<rootDir>/test/${file.replaceAll(path.sep, '/')}`),
  // These specs compute and do not wait.
  maxWorkers: availableParallelism(),
};
