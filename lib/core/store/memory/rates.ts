import type { MemoryLink } from './memory-link.js';

export class MemoryRates {
  constructor(readonly link: MemoryLink) {}
}
