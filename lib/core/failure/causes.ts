import { ResilienceError, TimeoutRejectedError } from '../errors.js';
import { isObject, isPlainObject } from '../util/values.js';
import { isInstance, read, safely } from './read.js';

type ErrorLike = Record<PropertyKey, unknown>;

/** A `cause` getter that makes a new error each time would never end the chain. */
const LONGEST_CHAIN = 1000;

/** True for a call that a pipeline turned away before it reached the dependency. */
export function isRefusal(error: unknown): boolean {
  if (!isInstance(error, ResilienceError)) return false;
  return !(error instanceof TimeoutRejectedError) || error.queued;
}

export function isTimeout(error: unknown): error is TimeoutRejectedError {
  return isInstance(error, TimeoutRejectedError);
}

/** The error, then its causes, each once. */
export function causeChain(error: unknown): Generator<ErrorLike> {
  return follow(error, (link) => read(link, 'cause'));
}

/** As `causeChain`, but also through the wrappers that keep the original under another name. */
export function wrappedErrors(error: unknown): Generator<ErrorLike> {
  return follow(error, wrappedBy);
}

/** The errors of an `AggregateError`. A host with several addresses fails with one for each. */
export function errorsIn(error: unknown): unknown[] {
  const errors = read(error, 'errors');
  return Array.isArray(errors) ? errors : [];
}

/** What an `RpcException` or `WsException` was given, or a copy of one that was sent as JSON. */
export function payloadOf(error: unknown): ErrorLike | undefined {
  const payload = safely(() => {
    if (!isObject(error)) return undefined;
    if (typeof error.getError === 'function') return (error as { getError(): unknown }).getError();
    return isPlainObject(error) ? error.error : undefined;
  });
  return isObject(payload) && payload !== error ? payload : undefined;
}

/** Where TypeORM, Sequelize, GraphQL, the AI SDK, Apollo, Stripe and others keep the error that they wrap. */
const WRAPPED = [
  'driverError',
  'parent',
  'original',
  'originalError',
  'lastError',
  'networkError',
  'innerError',
  'detail',
  'err',
];

function wrappedBy(error: ErrorLike): unknown {
  const cause = read(error, 'cause');
  if (cause !== undefined && cause !== null) return cause;
  for (const key of WRAPPED) {
    const inner = read(error, key);
    // A `parent` may as well be a record, or a node of a tree.
    if (typeof read(inner, 'stack') === 'string') return inner;
  }
  return read(error, 'driverError') ?? payloadOf(error);
}

function* follow(error: unknown, next: (link: ErrorLike) => unknown): Generator<ErrorLike> {
  const seen = new Set<unknown>();
  for (let link = error; isObject(link) && !seen.has(link); link = next(link)) {
    if (seen.add(link).size > LONGEST_CHAIN) return;
    yield link;
  }
}
