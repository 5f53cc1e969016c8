import { createHash } from 'node:crypto';
import { checkStepKey } from './checks.js';

/**
 * The `idempotencyKey` that `runSaga` gives a part of a step, for code that finishes a saga after a
 * crash. The key of `run` is also the `runKey` of the other two parts.
 * @param saga The `name` and `idempotencyKey` that `runSaga` was given.
 * @param phase The part of the step. The default is `'run'`.
 * @example
 * const hold = stepKey({ name: 'checkout', idempotencyKey: 'attempt-42' }, 'authorize');
 */
export function stepKey(
  saga: { name?: string | undefined; idempotencyKey: string },
  step: string,
  phase: 'run' | 'undo' | 'confirm' = 'run',
): string {
  checkStepKey(saga, step, phase);
  return deriveKey(saga.name, saga.idempotencyKey, step, phase);
}

/**
 * A version 8 UUID that depends on the parts and nothing else. JSON keeps `a:b` + `c` apart from
 * `a` + `b:c`; the hash makes any text fit a header and a provider's length limit.
 *
 * Changing this would repeat the effects of sagas that are retried across a deployment.
 */
export function deriveKey(
  saga: string | undefined,
  key: string,
  step: string,
  purpose: string,
): string {
  const parts = [saga ?? '', key, step, purpose];
  const bytes = createHash('sha256').update(JSON.stringify(parts)).digest();
  bytes.writeUInt8((bytes.readUInt8(6) & 0x0f) | 0x80, 6);
  bytes.writeUInt8((bytes.readUInt8(8) & 0x3f) | 0x80, 8);
  return bytes.toString('hex', 0, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
