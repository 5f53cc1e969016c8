import { availableParallelism } from 'node:os';

/** @type {import('jest').Config} */
export default {
  testEnvironment: 'node',
  roots: ['<rootDir>/test', '<rootDir>/lib', '<rootDir>/sample-app'],
  testMatch: ['<rootDir>/test/**/*.spec.ts'],
  extensionsToTreatAsEsm: ['.ts'],
  // `isolatedModules` in tsconfig.json makes ts-jest transpile without checking types.
  transform: { '\\.ts$': ['ts-jest', { useESM: true }] },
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
  workerIdleMemoryLimit: '400MB',
  // On a busy machine, a worker with nothing left open can take over Jest's half second to go.
  workerGracefulExitTimeout: 5000,
  testSequencer: '<rootDir>/test/support/sequencer.js',
  collectCoverageFrom: ['lib/**/*.ts'],
  // Starting a Nest application on a busy machine can outlast Jest's five seconds.
  testTimeout: 30_000,
};
