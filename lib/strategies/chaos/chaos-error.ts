import { brand } from '../../core/errors.js';

/** A fault that chaos injected. Strategies treat it as they would the dependency's own error. */
export class ChaosError extends Error {
  readonly code: string;
  /** The HTTP status that the fault imitates, if any. */
  readonly status: number | undefined;

  constructor(
    message = 'Fault injected by chaos',
    options: { code?: string; status?: number } = {},
  ) {
    super(message);
    this.code = options.code ?? 'CHAOS';
    this.status = options.status;
  }
}

export function lostAnswerError(): ChaosError {
  return new ChaosError('The answer was lost: connection reset by chaos', { code: 'ECONNRESET' });
}

brand(ChaosError, 'ChaosError');
