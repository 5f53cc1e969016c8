import { CONFIG_FILE, startShop } from './shop.js';
import { thingsToTry } from './things-to-try.js';
import { sendVisitors } from './visitors.js';

const port = process.env.PORT || '3000';
if (!/^\d+$/.test(port) || Number(port) > 65_535) {
  console.error(`PORT must be a number from 0 to 65535, not ${JSON.stringify(port)}.`);
  process.exit(1);
}

const shop = await startShop({ port: Number(port), redisUrl: process.env.REDIS_URL });
shop.enableShutdownHooks();
const url = await shop.getUrl();
if (process.env.TRAFFIC !== 'off') sendVisitors(url);
console.log(thingsToTry(url, CONFIG_FILE));
