import { availableParallelism } from 'node:os';
import { PACKAGE_FILES } from './test/support/jest/precompiled.js';

// Jest measures the coverage only of files that it loads itself.
const precompile = !process.argv.some((flag) => /^--(coverage|collect-?coverage)/i.test(flag));

/** @type {import('jest').Config} */
export default {
  testEnvironment: '<rootDir>/test/support/jest/environment.js',
  roots: ['<rootDir>/test', '<rootDir>/lib', '<rootDir>/sample-app'],
  testMatch: ['<rootDir>/test/**/*.spec.ts'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.(ts|c?js)$': ['<rootDir>/test/support/jest/transformer.js', { precompile }] },
  transformIgnorePatterns: [`/node_modules/(?!${PACKAGE_FILES})`],
  // Tests import the package by name, as users do, and get the source.
  moduleNameMapper: {
    '^nestjs-resilience-pipelines$': '<rootDir>/lib/index.ts',
    '^nestjs-resilience-pipelines/core$': '<rootDir>/lib/core.ts',
    '^nestjs-resilience-pipelines/([\\w-]+)$': '<rootDir>/lib/$1/index.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.ts', '$1.js'],
  },
  // Many specs wait for a server, so a small machine has room for more workers than cores.
  maxWorkers: Math.max(3, availableParallelism() - 1),
  // Node never frees the ES modules that a spec loaded, and every collection walks through them.
  // But a new worker has to compile the precompiled files again.
  workerIdleMemoryLimit: precompile ? '1GB' : '400MB',
  // On a busy machine, a worker with nothing left open can take over Jest's half second to go.
  workerGracefulExitTimeout: 5000,
  testSequencer: '<rootDir>/test/support/sequencer.js',
  collectCoverageFrom: ['lib/**/*.ts'],
  // Starting a Nest application on a busy machine can outlast Jest's five seconds.
  testTimeout: 30_000,
};
