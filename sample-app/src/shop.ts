import { Logger, type INestApplication, type LogLevel } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AppModule, CONFIG_FILE } from './app.module.js';
import type { Settings } from './settings.js';
import { shippingTransport } from './shipping/shipping.module.js';

export { CONFIG_FILE };

export interface ShopOptions extends Settings {
  /** @default 0, any free port */
  port?: number;
  /** @default Nest's own levels */
  logger?: LogLevel[];
  /** @default the sample's own resilience.yaml */
  configFile?: string;
}

/** Starts the gateway and the services behind it. */
export async function startShop({
  port = 0,
  logger,
  configFile = CONFIG_FILE,
  ...settings
}: ShopOptions = {}): Promise<INestApplication> {
  const app = await NestFactory.create(AppModule.reading(configFile, settings), { logger });
  const consumer = settings.amqpUrl
    ? app.connectMicroservice(shippingTransport(settings.amqpUrl))
    : undefined;
  // Loopback only: whoever reaches this application can switch its services off.
  await app.listen(port, '127.0.0.1');
  // Not awaited, since it waits for the broker, and the shop sells without one.
  consumer?.listen().catch((error: unknown) => {
    new Logger('Shipping').error(`The consumer did not start: ${String(error)}`);
  });
  return app;
}
