import type { Outcome } from '../core/outcome.js';
import { truncate } from '../core/util/truncate.js';
import { outcomeText } from './failure-text.js';
import { type LatestError, type Sign, WINDOW_SECONDS } from './protocol.js';

const WINDOW = WINDOW_SECONDS * 1000;

/** How long each sign stands. A cache reports its store's failures only every 30 s. */
const LASTS: Record<Sign, number> = {
  covered: WINDOW,
  injected: WINDOW,
  wouldRefuse: WINDOW,
  cacheFailed: 30_000 + WINDOW,
};

/** What the dashboard remembers of one pipeline. It holds text, and no error or request. */
export class PipelineRecord {
  latestError: LatestError | undefined;
  latestClientError: LatestError | undefined;
  private lastOwnErrorAt = -Infinity;
  private readonly signedAt = new Map<Sign, number>();

  noteSign(sign: Sign, now: number): void {
    this.signedAt.set(sign, now);
  }

  signsAt(now: number): Sign[] | undefined {
    const signs = [...this.signedAt].flatMap(([sign, at]) => (now - at < LASTS[sign] ? sign : []));
    return signs.length > 0 ? signs : undefined;
  }

  noteError(outcome: Outcome, isRefusal: boolean, operationKey: unknown, now: number): void {
    // Refusals come in floods, and would bury the dependency's own error, which says more.
    if (isRefusal && now - this.lastOwnErrorAt < WINDOW) return;
    const error = latestErrorOf(outcome, operationKey, now);
    if (error && !isRefusal) this.lastOwnErrorAt = now;
    this.latestError = error ?? this.latestError;
  }

  noteClientError(outcome: Outcome, operationKey: unknown, now: number): void {
    this.latestClientError = latestErrorOf(outcome, operationKey, now);
  }
}

function latestErrorOf(
  outcome: Outcome,
  operationKey: unknown,
  at: number,
): LatestError | undefined {
  const text = outcomeText(outcome);
  const source = typeof operationKey === 'string' ? truncate(operationKey) : undefined;
  return text && { ...text, at, operationKey: source };
}
