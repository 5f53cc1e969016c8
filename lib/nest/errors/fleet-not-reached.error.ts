import { brand } from '../../core/errors.js';

/**
 * The store did not confirm a call of `ResilienceControl`. Nothing sends it later: repeat the call.
 */
export class FleetNotReachedError extends Error {
  readonly code = 'FLEET_NOT_REACHED';
  /** True when the call has taken effect on this replica all the same. */
  readonly appliedLocally: boolean;

  constructor({ appliedLocally, cause }: { appliedLocally: boolean; cause?: unknown }) {
    const result = appliedLocally
      ? 'it has taken effect on this replica only'
      : 'it has not been applied on this replica either';
    super(`The store did not confirm the change, so ${result}. Repeat it once the store is back.`, {
      cause,
    });
    this.appliedLocally = appliedLocally;
  }
}

brand(FleetNotReachedError, 'FleetNotReachedError');
