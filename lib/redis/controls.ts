import type { Connection } from './connection.js';

export class RedisControls {
  constructor(readonly connection: Connection) {}
}
