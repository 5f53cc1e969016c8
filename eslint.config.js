import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import tseslint from 'typescript-eslint';
import { layers } from './scripts/eslint-layers.js';

export default defineConfig(
  globalIgnores(['**/dist/', 'coverage/', 'reports/', '.cache/', '.stryker-tmp/']),
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    rules: {
      // Node's globals; in TypeScript the compiler finds unknown names.
      'no-undef': 'off',
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', varsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
    },
  },
  {
    files: ['lib/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: {
      parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname },
    },
    plugins: { project: { rules: { layers } } },
    rules: {
      'project/layers': 'error',
      // `object['field']` is the compiler's way around `private`.
      '@typescript-eslint/dot-notation': 'error',
      // Whatever the user's code throws goes back to the caller as it is, Error or not.
      '@typescript-eslint/only-throw-error': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      // `PipelineName` is plain `string` only until a user narrows it.
      '@typescript-eslint/no-redundant-type-constituents': 'off',
    },
  },
  {
    files: ['test/**'],
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-unsafe-function-type': 'off',
    },
  },
  {
    // These files are compiled and never run.
    files: ['test/types/**'],
    rules: {
      '@typescript-eslint/no-unused-vars': 'off',
      '@typescript-eslint/no-unused-expressions': 'off',
    },
  },
);
