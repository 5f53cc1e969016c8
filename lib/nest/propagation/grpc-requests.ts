import type { EventEmitter } from 'node:events';
import type { ExecutionContext } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { Observable } from 'rxjs';
import { read, safely } from '../../core/failure/read.js';
import { inScope } from '../../core/propagation/ambient.js';
import type { RequestScope } from '../../core/propagation/request-scope.js';
import { warnOfMissing } from '../private-parts.js';
import { emitInScope } from './emit-in-scope.js';
import type { Requests } from './requests.js';

/** What we use of grpc-js's `Metadata`. */
interface Metadata {
  set(key: string, value: string): void;
  clone(): Metadata;
}

interface Status {
  readonly code: number;
  readonly details: string;
  readonly metadata?: Metadata | null;
}

/** What we use of the call that grpc-js gives a handler. */
interface ServerCall extends EventEmitter {
  readonly cancelled: boolean;
  readonly metadata: Metadata;
  /** Not public, but the one place that every status passes, after Nest's filters have made it. */
  readonly call: { sendStatus(status: Status): void };
  getDeadline(): Date | number;
  getPath(): string;
}

const OK = 0;
const UNKNOWN = 2;
const DEADLINE_EXCEEDED = 4;

/** How an interceptor that was made with `new` finds its application. Absent until one propagates. */
let applications: WeakMap<object, Requests> | undefined;

/** A call may pass both the global interceptor and one that was added by hand. */
const scoped = new WeakSet<ServerCall>();

export function claimControllers(modules: ModulesContainer, requests: Requests): void {
  applications ??= new WeakMap();
  for (const { controllers } of modules.values()) {
    for (const { metatype } of controllers.values()) {
      if (metatype) applications.set(metatype, requests);
    }
  }
}

/** Those of the running application that has the handler's controller, if it propagates. */
export function requestsServedBy(context: ExecutionContext): Requests | undefined {
  // A context that was made by hand may have no class.
  const requests = applications && safely(() => applications?.get(context.getClass()));
  return requests?.isClosed ? undefined : requests;
}

/** Runs the handler of a gRPC call in a scope of its own, and any other handler as it is. */
export function scopeGrpcCall(
  requests: Requests,
  context: ExecutionContext,
  handle: () => Observable<unknown>,
): Observable<unknown> {
  const call = context.getType() === 'rpc' && context.getArgs<unknown[]>().find(isServerCall);
  if (!call || scoped.has(call)) return handle();
  scoped.add(call);
  const scope = open(requests, call);
  return new Observable((subscriber) =>
    inScope(scope, () => handle().subscribe(subscriber), undefined),
  );
}

function isServerCall(value: unknown): value is ServerCall {
  if (typeof read(value, 'getDeadline') !== 'function') return false;
  if (typeof read(read(value, 'call'), 'sendStatus') === 'function') return true;
  warnOfMissing("grpc-js's sendStatus", "a gRPC call's deadline does not reach its pipelines");
  return false;
}

/** The scope lasts until the status is sent, which a `@GrpcStreamCall` handler does after it returns. */
function open(requests: Requests, call: ServerCall): RequestScope {
  let retriesSpent = false;
  const timeout = Number(call.getDeadline()) - Date.now();
  const request = requests.open({
    method: 'POST',
    url: call.getPath(),
    hasTimeout: timeout < Infinity,
    // A gRPC deadline covers a stream to its end.
    isAnswered: () => false,
    forbidRetry: () => (retriesSpent = true),
  });
  request.limit(timeout);
  const { scope } = request;
  const left = (): void => request.clientLeft();

  const sendStatus = call.call.sendStatus.bind(call.call);
  call.call.sendStatus = (given) => {
    // grpc-js says "cancelled" after an answer too.
    call.off('cancelled', left);
    const timedOut = given.code !== OK && scope.isOutOfTime;
    // grpc-js answers by itself at the deadline, and its timer may fire just before ours.
    if (timedOut) scope.abandon();
    else scope.finish();
    const status = timedOut ? asTimeout(given) : given;
    sendStatus(retriesSpent && status.code !== OK ? withPushback(status, call) : status);
  };
  if (call.cancelled) left();
  else call.once('cancelled', left);
  emitInScope(call, scope);
  return scope;
}

/** With `mapErrors: false`, Nest does not know the deadline's error. */
function asTimeout(status: Status): Status {
  if (status.code !== UNKNOWN) return status;
  return { ...status, code: DEADLINE_EXCEEDED, details: 'Deadline exceeded' };
}

/** Works on a copy, since the metadata may belong to an error that other calls share. */
function withPushback(status: Status, call: ServerCall): Status {
  const metadata =
    status.metadata?.clone() ?? new (call.metadata.constructor as new () => Metadata)();
  metadata.set('grpc-retry-pushback-ms', '-1');
  return { ...status, metadata };
}
