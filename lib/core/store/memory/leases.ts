import type { MemoryLink } from './memory-link.js';

export class MemoryLeases {
  constructor(readonly link: MemoryLink) {}
}
