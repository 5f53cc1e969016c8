import type { Connection } from './connection.js';

export class RedisBudgets {
  constructor(readonly connection: Connection) {}
}
