import { Database } from './database/database.js';
import { optionsFromEnvironment } from './environment.js';
import { CONFIG_FILE, startShop } from './shop.js';
import { thingsToTry } from './things-to-try.js';
import { sendVisitors } from './visitors.js';

const options = optionsFromEnvironment();
const shop = await startShop(options);
// The embedded database blocks the process while it starts, so let it start before anybody comes.
if (!options.databaseUrl) await shop.get(Database).query('select 1');
if ((options.databaseUrl ?? options.dataDir) && !options.paymentsUrl) {
  console.warn(
    'Orders outlive this process, but the fake payment service forgets its holds. Set PAYMENTS_URL for recovery.',
  );
}
shop.enableShutdownHooks();
const url = await shop.getUrl();
if (process.env.TRAFFIC !== 'off') sendVisitors(url);
console.log(thingsToTry(url, CONFIG_FILE));
