import type { MemoryLink } from './memory-link.js';

export class MemoryControls {
  constructor(readonly link: MemoryLink) {}
}
