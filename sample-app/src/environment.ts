import type { ShopOptions } from './shop.js';

/**
 * Reads the shop's options from environment variables, and exits if one is wrong.
 *
 * - Without `DATABASE_URL`, the shop uses embedded PGlite, in memory or in the folder `DATA_DIR`.
 * - Without `AMQP_URL`, it uses a fake broker.
 * - Without `PAYMENTS_URL` and `MAIL_URL`, it uses fakes in its own process. Replicas do not share
 *   them and a restart empties them, so recovery from a crash needs these set.
 * - `LEASE_MS`, 30 s by default, is how long a dead replica's cart answers 409. Keep it above the
 *   sum of a checkout's timeouts.
 */
export function optionsFromEnvironment(): ShopOptions {
  return {
    port: integer('PORT', 0, 65_535) ?? 3000,
    redisUrl: process.env.REDIS_URL,
    databaseUrl: url('DATABASE_URL', 'postgres', 'postgresql'),
    dataDir: process.env.DATA_DIR || undefined,
    amqpUrl: url('AMQP_URL', 'amqp', 'amqps'),
    paymentsUrl: url('PAYMENTS_URL', 'http', 'https'),
    mailUrl: url('MAIL_URL', 'http', 'https'),
    leaseMs: integer('LEASE_MS', 1000, 3_600_000),
  };
}

function integer(name: string, min: number, max: number): number | undefined {
  const text = process.env[name];
  if (!text) return undefined;
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  return exit(`${name} must be a number from ${min} to ${max}, not ${JSON.stringify(text)}.`);
}

function url(name: string, ...schemes: string[]): string | undefined {
  const text = process.env[name];
  if (!text) return undefined;
  const starts = schemes.map((scheme) => `${scheme}://`);
  if (URL.canParse(text) && starts.some((start) => text.startsWith(start))) return text;
  // Without the value, which may hold a password.
  return exit(`${name} must be a URL that starts with ${starts.join(' or ')}.`);
}

function exit(message: string): never {
  console.error(message);
  process.exit(1);
}
