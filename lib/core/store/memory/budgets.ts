import type { MemoryLink } from './memory-link.js';

export class MemoryBudgets {
  constructor(readonly link: MemoryLink) {}
}
