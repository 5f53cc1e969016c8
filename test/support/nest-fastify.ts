import { createRequire } from 'node:module';
import { jest } from '@jest/globals';

// Fastify's middleware plugin requires an ES module, which Node allows and Jest, before Node 24.9,
// does not. So the real module is imported here and handed to that `require`.
const from = (file: string, name: string) => createRequire(file).resolve(name);
const path = from(from(import.meta.url, '@fastify/middie'), 'path-to-regexp');
const pathToRegexp = await import(path);
jest.doMock(path, () => pathToRegexp);

export const { FastifyAdapter } = await import('@nestjs/platform-fastify');
