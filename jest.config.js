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
  collectCoverageFrom: ['lib/**/*.ts'],
  // Starting a Nest application on a busy machine can outlast Jest's five seconds.
  testTimeout: 30_000,
};
