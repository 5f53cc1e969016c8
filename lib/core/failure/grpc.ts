import { isPlainObject } from '../util/values.js';
import { read, readPath, safely } from './read.js';

/**
 * The HTTP equivalents that `google.rpc.Code` gives. CANCELLED has none here: its 499 would blame
 * the caller, but a client also gets it when a server or proxy drops the stream.
 */
const STATUSES: readonly (readonly [code: number, name: string, http?: number])[] = [
  [1, 'CANCELLED'],
  [2, 'UNKNOWN', 500],
  [3, 'INVALID_ARGUMENT', 400],
  [4, 'DEADLINE_EXCEEDED', 504],
  [5, 'NOT_FOUND', 404],
  [6, 'ALREADY_EXISTS', 409],
  [7, 'PERMISSION_DENIED', 403],
  [8, 'RESOURCE_EXHAUSTED', 429],
  [9, 'FAILED_PRECONDITION', 400],
  [10, 'ABORTED', 409],
  [11, 'OUT_OF_RANGE', 400],
  [12, 'UNIMPLEMENTED', 501],
  [13, 'INTERNAL', 500],
  [14, 'UNAVAILABLE', 503],
  [15, 'DATA_LOSS', 500],
  [16, 'UNAUTHENTICATED', 401],
];
const HTTP_STATUS = new Map<unknown, number | undefined>(
  STATUSES.map(([code, , http]) => [code, http]),
);
const NAMES = new Map<unknown, string>(STATUSES.map(([code, name]) => [code, name]));

const STATUS_FIELDS = new Set(['code', 'message', 'details', 'metadata']);

/**
 * The HTTP equivalent of a gRPC error. A small number in `code` is not enough to tell one:
 * MongoDB, `DOMException` and child processes have such codes too.
 */
export function grpcStatusOf(error: unknown): number | undefined {
  const status = HTTP_STATUS.get(read(error, 'code'));
  return status !== undefined && (isClientError(error) || isBareStatus(error)) ? status : undefined;
}

/** The same for the payload of an `RpcException`, whose `code` or `status` Nest sends as gRPC's. */
export function grpcStatusOfPayload(payload: unknown): number | undefined {
  if (!safely(() => isPlainObject(payload))) return undefined;
  return HTTP_STATUS.get(read(payload, 'code') ?? read(payload, 'status'));
}

/** The name of a gRPC error's status, such as `UNAVAILABLE`. */
export function grpcNameOf(error: unknown): string | undefined {
  return isClientError(error) || isBareStatus(error) ? NAMES.get(read(error, 'code')) : undefined;
}

function isClientError(error: unknown): boolean {
  return (
    typeof read(error, 'details') === 'string' ||
    typeof readPath(error, 'metadata', 'getMap') === 'function'
  );
}

/** What a `ClientProxy` rejects with after the handler threw `RpcException({ code, message })`. */
function isBareStatus(error: unknown): boolean {
  const isBare = (): boolean =>
    isPlainObject(error) &&
    typeof error.message === 'string' &&
    Object.keys(error).every((key) => STATUS_FIELDS.has(key));
  return safely(isBare) === true;
}
