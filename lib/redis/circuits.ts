import type { Connection } from './connection.js';

export class RedisCircuits {
  constructor(readonly connection: Connection) {}
}
