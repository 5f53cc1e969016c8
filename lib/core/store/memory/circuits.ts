import type { MemoryLink } from './memory-link.js';

export class MemoryCircuits {
  constructor(readonly link: MemoryLink) {}
}
