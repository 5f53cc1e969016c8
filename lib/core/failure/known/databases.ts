import type { Family } from './family.js';
import { MONGODB } from './mongodb.js';
import { ORMS } from './orms.js';
import { SQL_DRIVERS } from './sql.js';

export const DATABASES: readonly Family[] = [...ORMS, ...MONGODB, ...SQL_DRIVERS];
