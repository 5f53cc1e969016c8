import { createHash } from 'node:crypto';

/**
 * A version 8 UUID that depends on the parts and nothing else. JSON keeps `a:b` + `c` apart from
 * `a` + `b:c`; the hash makes any text fit a header and a provider's length limit.
 *
 * Changing this would repeat the effects of sagas that are retried across a deployment.
 */
export function deriveKey(...parts: string[]): string {
  const bytes = createHash('sha256').update(JSON.stringify(parts)).digest();
  bytes.writeUInt8((bytes.readUInt8(6) & 0x0f) | 0x80, 6);
  bytes.writeUInt8((bytes.readUInt8(8) & 0x3f) | 0x80, 8);
  return bytes.toString('hex', 0, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
