import * as z from 'zod';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';

/** A request, before it has been routed. A gRPC call is a POST to `/package.Service/Method`. */
export interface IncomingRequest {
  /** In upper case. */
  readonly method: string;
  /** The path and query, as they were sent. */
  readonly url: string;
}

/** The parts of propagation. Each is on unless it is set to `false`. */
export interface PropagationOptions {
  /**
   * A call inside another follows its abort and its deadline.
   *
   * @remarks
   * The inner call skips a wait that would pass the outer deadline. A call that an attempt starts
   * after its abort is refused, until the attempt's work has settled. After that, the attempt no
   * longer affects calls that start. So a poller must schedule its next run with `detach`, if that
   * run can start while a timed-out one is still at work. An inner breaker counts an outer timeout.
   *
   * Nest's microservice clients need no `detach` if they are providers, or properties of providers
   * or controllers, because their `connect` is detached at start-up.
   *
   * Work that outlives a successful call is on its own. What a failed call leaves behind follows
   * the call around that one. The abort of a call that nobody awaits is not an unhandled rejection,
   * but the rejection of your own `async` function around the call is.
   *
   * Some work is never aborted from outside, and may still use the outer call's slot: a token
   * refresh, a saga's undos and confirms, and the calls inside a step that has an `undo`, whose
   * late result must be seen. A dedupe's shared run lasts while any of its callers waits.
   *
   * @default true
   */
  cancellation?: boolean;
  /**
   * An inner call uses the bulkhead slot or the probe of the call around it, and does not wait for
   * that call's dedupe.
   *
   * @remarks
   * An inner call passes a half-open circuit that the outer call is probing. It still takes its own
   * permit from a rate limiter.
   *
   * The code that reads a stream makes its calls on the stream's slot, one at a time, but a second
   * stream needs a slot of its own. The reader is the code that asks for the item. If you wrap the
   * stream in `ReadableStream.from`, or in a generator that awaits something before it passes the
   * stream on, the wrapper is the reader and your loop is not, so give that bulkhead a
   * `queueTimeout`. Code that starts the reading loop without awaiting it may count as the reader too.
   *
   * Of several inner calls at once, one uses the outer slot. The others need a free slot or a place
   * in the queue, from which they also get the outer slot in turn. Put a bulkhead on a detached
   * batch or on its callers, but not on both.
   *
   * The failure of a call inside a probe opens the circuit again, but only the outer call's success
   * closes it. A call inside a dedupe's run, with the same key, runs by itself.
   *
   * A queue still needs a `queueTimeout` where two bulkheads or partitions are entered in opposite
   * orders, or where an Observable's calls are set off by a `Subject` from elsewhere. Without this
   * option, start-up warns of a bulkhead whose queue has neither a `queueTimeout` nor a timeout
   * around it.
   *
   * @default true
   */
  reentry?: boolean;
  /**
   * A failure on which a pipeline has spent its retries is not retried or hedged further out, and
   * the answer to its request says so.
   *
   * @remarks
   * A pipeline has spent its retries when it fails or times out after at least one retry or hedge,
   * or because its budget allowed none. Outer calls recognise that error or response also as the
   * `cause` of another. Strategies within one pipeline, `addPipeline` included, still multiply.
   *
   * A handler's own `x-should-retry` header is kept. A service passes the header on even if it has
   * no retry itself. Over gRPC, the pushback of -1 goes on any failing status, in place of any
   * other.
   *
   * @default true
   */
  retries?: boolean;
  /**
   * A request's pipelines end at the deadline in `x-timeout-ms`, Envoy's header or gRPC's.
   *
   * @remarks
   * The time counts from when the request reaches the modules' middleware; middleware from
   * `app.use()` runs before that. A value that is not 1 to 10 digits, is zero or is sent twice is
   * ignored. It never lengthens a pipeline's timeout.
   *
   * On Express, the modules' middleware runs after a JSON body has been parsed. Envoy's timeout
   * counts from when the body has been read, since Envoy starts its own only after the upload. If
   * the deadline passes before a streamed response has sent its headers, Nest chooses the status.
   *
   * It covers the pipelines that are called from the modules' middleware, guards, interceptors and
   * handlers, until the response's headers are sent. Once it has passed, later calls are refused
   * with the same `TimeoutRejectedError`. Nest answers 504 and logs nothing, even with
   * `mapErrors: false`. Calls that start after the answer are free of it.
   *
   * A breaker also leaves out an outcome from the deadline's last 10 ms, which is when the next
   * service's 504 arrives.
   *
   * @default true
   */
  requestDeadlines?: boolean;
  /**
   * Which requests' pipelines stop when their client disconnects: with `true`, those of a GET or
   * HEAD.
   *
   * @remarks
   * Nest does not log their `AbortError`, and no breaker counts it. A request that runs on without
   * its client keeps its deadline, unless that is over 10 minutes away. One that has been stopped
   * refuses further calls until its handler answers, or for 10 s at most.
   *
   * A gRPC cancel counts as a disconnect only if a function chooses its `POST` to
   * `/package.Service/Method`. Nest unsubscribes from the handler's Observable in any case.
   *
   * @default true
   */
  disconnect?: boolean | ((request: IncomingRequest) => boolean);
}

export const propagationSchema = section({
  cancellation: field.flag.default(true),
  reentry: field.flag.default(true),
  retries: field.flag.default(true),
  requestDeadlines: field.flag.default(true),
  disconnect: z
    .union([field.flag, field.callback<(request: IncomingRequest) => boolean>()])
    .default(true),
});

export type PropagationSettings = SettingsOf<typeof propagationSchema>;
