/**
 * Names an error class, and makes `instanceof` hold for errors from another copy of this package,
 * as when an application loads both the ESM and the CommonJS build.
 */
export function brand(type: { prototype: Error }, name: string): void {
  const mark = markOf(name);
  Object.defineProperties(type.prototype, {
    name: { value: name, writable: true, configurable: true },
    [mark]: { value: true },
  });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: object, value: Record<symbol, unknown> | null | undefined): boolean {
      // A user's subclass inherits this method, but has no brand of its own.
      return this === type
        ? value?.[mark] === true
        : Function.prototype[Symbol.hasInstance].call(this, value);
    },
  });
}

/** The property by which `instanceof` knows the errors of a class. */
export function markOf(name: string): symbol {
  return Symbol.for(`nestjs-resilience-pipelines.${name}`);
}

export type ResilienceErrorCode =
  'TIMEOUT' | 'CIRCUIT_OPEN' | 'CIRCUIT_ISOLATED' | 'RATE_LIMITED' | 'BULKHEAD_FULL';

interface Origin {
  pipeline?: string | undefined;
}

const of = (pipeline: string | undefined): string =>
  pipeline === undefined ? '' : ` of pipeline '${pipeline}'`;

/**
 * A pipeline ended or refused a call. These errors have no stack frames: thousands are thrown when
 * a system is already overloaded, and capturing a stack would be most of their cost.
 *
 * @remarks
 * `instanceof` works across the ESM and CommonJS builds, as it does for `ResilienceConfigError` and
 * `ChaosError`.
 */
export abstract class ResilienceError extends Error {
  abstract readonly code: ResilienceErrorCode;
  /** The pipeline that owns the strategy. */
  readonly pipeline: string | undefined;

  constructor(message: string, pipeline: string | undefined, options?: ErrorOptions) {
    const limit = Error.stackTraceLimit;
    setStackTraceLimit(0);
    super(message, options);
    setStackTraceLimit(limit);
    this.pipeline = pipeline;
  }
}

// `Error.stackTraceLimit` is read-only under --frozen-intrinsics.
const canLimitStack = Object.getOwnPropertyDescriptor(Error, 'stackTraceLimit')?.writable === true;

function setStackTraceLimit(limit: number): void {
  if (canLimitStack) Error.stackTraceLimit = limit;
}

/** A call or an attempt did not end in time. */
export class TimeoutRejectedError extends ResilienceError {
  readonly code = 'TIMEOUT';
  /** The limit, in milliseconds. */
  readonly timeout: number;
  /**
   * True when the attempt was still waiting for a permit, and so never reached the dependency. Also
   * when its work was waiting for calls of other pipelines, all of which were queued.
   */
  readonly queued: boolean = false;
  /** How many of those milliseconds went on waiting in our own queues. */
  readonly queueTime: number = 0;

  constructor({ timeout, pipeline }: Origin & { timeout: number }) {
    super(`The timeout${of(pipeline)} passed after ${timeout} ms`, pipeline);
    this.timeout = timeout;
  }
}

/** The circuit is open. `cause` is the error that opened it, if it was an error. */
export class BrokenCircuitError extends ResilienceError {
  readonly code: 'CIRCUIT_OPEN' | 'CIRCUIT_ISOLATED' = 'CIRCUIT_OPEN';
  /** Milliseconds until the break ends. Unknown while probes run, or while isolated. */
  readonly retryAfter: number | undefined;

  constructor(details: Origin & { retryAfter?: number; cause?: unknown; message?: string } = {}) {
    const { pipeline, cause, message = `The circuit${of(pipeline)} is open` } = details;
    super(message, pipeline, cause === undefined ? undefined : { cause });
    this.retryAfter = details.retryAfter;
  }
}

/** The circuit is held open by hand. */
export class IsolatedCircuitError extends BrokenCircuitError {
  override readonly code = 'CIRCUIT_ISOLATED';

  constructor({ pipeline }: Origin = {}) {
    super({ pipeline, message: `The circuit${of(pipeline)} is isolated` });
  }
}

/**
 * Why a rate limiter or a bulkhead refused a call that had no permit.
 *
 * - `queue-full`: there was no room to wait, which includes a `queueLimit` of 0.
 * - `wait-too-long`: its `queueTimeout` passed, or too little of its timeout was left to finish.
 * - `closing`: the application is shutting down.
 * - `store-unavailable`: the limit is shared, and its store is away under `onFailure: 'deny'`.
 */
export type RejectionReason = 'queue-full' | 'wait-too-long' | 'closing' | 'store-unavailable';

const BECAUSE: Record<RejectionReason, string> = {
  'queue-full': '',
  'wait-too-long': ', and the wait for a permit was too long',
  closing: ', and the application is closing',
  'store-unavailable': ' while its store is unavailable',
};

interface Rejection extends Origin {
  reason?: RejectionReason;
}

/** The rate limit is spent, and the call could not wait for a permit. */
export class RateLimiterRejectedError extends ResilienceError {
  readonly code = 'RATE_LIMITED';
  /** Milliseconds until the next permit, where known. */
  readonly retryAfter: number | undefined;
  readonly reason: RejectionReason;
  /** The limiter's `httpStatus`, if it has one and this refusal is the caller's doing. */
  declare readonly httpStatus?: 429 | 503;

  constructor({
    pipeline,
    retryAfter,
    reason = 'queue-full',
    httpStatus,
  }: Rejection & { retryAfter?: number; httpStatus?: 429 | 503 } = {}) {
    super(`The rate limit${of(pipeline)} is reached${BECAUSE[reason]}`, pipeline);
    this.retryAfter = retryAfter;
    this.reason = reason;
    if (httpStatus) this.httpStatus = httpStatus;
  }
}

/** Every slot is taken, and the call could not wait for one. */
export class BulkheadRejectedError extends ResilienceError {
  readonly code = 'BULKHEAD_FULL';
  readonly reason: RejectionReason;

  constructor({ pipeline, reason = 'queue-full' }: Rejection = {}) {
    super(`The bulkhead${of(pipeline)} is full${BECAUSE[reason]}`, pipeline);
    this.reason = reason;
  }
}

/** The errors with which a strategy turns a call away. */
export type RefusalError = BrokenCircuitError | RateLimiterRejectedError | BulkheadRejectedError;

/** One mistake in the configuration. */
export interface ConfigProblem {
  /** Where it is, such as `pipelines.payments.retry.delay` or `PaymentsService.charge`. */
  readonly path: string;
  /** What was found, and the fix. */
  readonly message: string;
  /** The file and line, or the environment variable, unless it is in code. */
  readonly source?: string | undefined;
}

export function describeProblem({ source, path, message }: ConfigProblem): string {
  return [source, path, message].filter(Boolean).join(': ');
}

/** Every mistake that was found in a configuration. */
export class ResilienceConfigError extends Error {
  constructor(readonly problems: readonly ConfigProblem[]) {
    const lines = problems.map(describeProblem);
    super(
      lines.length === 1
        ? lines[0]
        : `${lines.length} problems in the resilience configuration:\n  ${lines.join('\n  ')}`,
    );
  }
}

export function configError(path: string, message: string): ResilienceConfigError {
  return new ResilienceConfigError([{ path, message }]);
}

// Names are spelled out because a minifier renames classes.
brand(ResilienceError, 'ResilienceError');
brand(TimeoutRejectedError, 'TimeoutRejectedError');
brand(BrokenCircuitError, 'BrokenCircuitError');
brand(IsolatedCircuitError, 'IsolatedCircuitError');
brand(RateLimiterRejectedError, 'RateLimiterRejectedError');
brand(BulkheadRejectedError, 'BulkheadRejectedError');
brand(ResilienceConfigError, 'ResilienceConfigError');
