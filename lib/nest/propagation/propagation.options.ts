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
  /** A call inside another follows its abort and its deadline. @default true */
  cancellation?: boolean;
  /** It uses the bulkhead slot, probe or flight of the call around it. @default true */
  reentry?: boolean;
  /**
   * A failure on which a pipeline has spent its retries is not retried or hedged further out, and
   * the answer to its request says so.
   * @default true
   */
  retries?: boolean;
  /**
   * A request's pipelines end at the deadline in `x-timeout-ms`, Envoy's header or gRPC's.
   * @default true
   */
  requestDeadlines?: boolean;
  /**
   * Which requests' pipelines stop when their client disconnects: with `true`, those of a GET or HEAD.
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
