import type { Connection } from './connection.js';

export class RedisLeases {
  constructor(readonly connection: Connection) {}
}
