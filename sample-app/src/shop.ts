import { fileURLToPath } from 'node:url';
import type { INestApplication, LogLevel } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

export const CONFIG_FILE = fileURLToPath(new URL('../resilience.yaml', import.meta.url));

export interface ShopOptions {
  /** @default 0, any free port */
  port?: number;
  /** @default Nest's own levels */
  logger?: LogLevel[];
  /** @default the sample's own resilience.yaml */
  configFile?: string;
  /** Shops with the same Redis share their circuits and controls. @default none */
  redisUrl?: string;
}

/** Starts the gateway and the services behind it. */
export async function startShop({
  port = 0,
  logger,
  configFile = CONFIG_FILE,
  redisUrl,
}: ShopOptions = {}): Promise<INestApplication> {
  const app = await NestFactory.create(AppModule.reading(configFile, redisUrl), { logger });
  // Loopback only: whoever reaches this application can switch its services off.
  await app.listen(port, '127.0.0.1');
  return app;
}
