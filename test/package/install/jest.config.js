import base from '../../../jest.config.js';

/** @type {import('jest').Config} */
export default {
  ...base,
  rootDir: '../../..',
  testMatch: ['<rootDir>/test/package/install/install.check.ts'],
  testTimeout: 30 * 60_000,
  verbose: true,
};
