import type { Connection } from './connection.js';

export class RedisRates {
  constructor(readonly connection: Connection) {}
}
