import type { INestApplication, LogLevel } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

export interface ShopOptions {
  /** @default 0, any free port */
  port?: number;
  /** @default Nest's own levels */
  logger?: LogLevel[];
}

/** Starts the gateway and the services behind it. */
export async function startShop({ port = 0, logger }: ShopOptions = {}): Promise<INestApplication> {
  const app = await NestFactory.create(AppModule, { logger });
  // Loopback only: whoever reaches this application can switch its services off.
  await app.listen(port, '127.0.0.1');
  return app;
}
