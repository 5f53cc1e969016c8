import { isPlainObject } from '../util/values.js';
import { read, readPath, safely } from './read.js';

/**
 * The HTTP equivalents that `google.rpc.Code` gives. CANCELLED (1) is left out: its 499 would blame
 * the caller, but a client also gets it when a server or proxy drops the stream.
 */
const HTTP_STATUS = new Map<unknown, number>([
  [2, 500], // UNKNOWN
  [3, 400], // INVALID_ARGUMENT
  [4, 504], // DEADLINE_EXCEEDED
  [5, 404], // NOT_FOUND
  [6, 409], // ALREADY_EXISTS
  [7, 403], // PERMISSION_DENIED
  [8, 429], // RESOURCE_EXHAUSTED
  [9, 400], // FAILED_PRECONDITION
  [10, 409], // ABORTED
  [11, 400], // OUT_OF_RANGE
  [12, 501], // UNIMPLEMENTED
  [13, 500], // INTERNAL
  [14, 503], // UNAVAILABLE
  [15, 500], // DATA_LOSS
  [16, 401], // UNAUTHENTICATED
]);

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
