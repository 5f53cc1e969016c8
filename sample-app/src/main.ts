import { CONFIG_FILE, startShop } from './shop.js';
import { thingsToTry } from './things-to-try.js';

const port = process.env.PORT || '3000';
if (!/^\d+$/.test(port) || Number(port) > 65_535) {
  console.error(`PORT must be a number from 0 to 65535, not ${JSON.stringify(port)}.`);
  process.exit(1);
}

const shop = await startShop({ port: Number(port) });
shop.enableShutdownHooks();
console.log(thingsToTry(await shop.getUrl(), CONFIG_FILE));
