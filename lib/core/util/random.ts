import { createHash } from 'node:crypto';

/** A repeatable stand-in for `Math.random`: a 32-bit counter, scrambled. Not for secrets. */
export function seededRandom(seed: number | string): () => number {
  let counter = createHash('sha256').update(String(seed)).digest().readInt32LE(0);
  return () => {
    counter = (counter + 0x9e3779b9) | 0;
    let bits = Math.imul(counter ^ (counter >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}
