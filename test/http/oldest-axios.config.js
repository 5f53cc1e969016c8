import base from '../../jest.config.js';

/** Runs the HTTP tests with the oldest axios of the peer range in place of the latest. */
export default {
  ...base,
  rootDir: '../..',
  testMatch: ['<rootDir>/test/http/*.spec.ts'],
  moduleNameMapper: { '^axios$': 'axios-oldest', ...base.moduleNameMapper },
};
