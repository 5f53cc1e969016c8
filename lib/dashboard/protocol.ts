/**
 * What the dashboard's page and server say to each other.
 *
 * Routes, relative to the page, all behind the guard:
 *
 *     GET  .                    the page
 *     GET  stream               server-sent events; each `data:` is one {@link Frame}
 *     GET  detail?pipeline=NAME a {@link PipelineDetail}, or 404
 *     POST actions              an {@link Action}; 204 on success. 404 under `readOnly`.
 *
 * The page finds a route at `location.pathname` without trailing slashes, plus `/route`, plus
 * `location.search`. That holds under any prefix or proxy, and keeps a query that a guard reads.
 *
 * Durations are milliseconds. Every string may come from a user and is only ever shown as text.
 */

/** What `renderPage` is given. */
export interface PageOptions {
  readOnly: boolean;
  /**
   * For each `<script>` and `<style>`. `style` attributes and all but `data:` images are blocked.
   */
  nonce: string;
}

/** An action needs this header, with the value `1`, and `Content-Type: application/json`. */
export const ACTION_HEADER = 'x-resilience-dashboard';
/** How many seconds of statistics the server keeps. */
export const HISTORY_SECONDS = 120;
/** How many events the server keeps for each pipeline, and for the application. */
export const RECENT_EVENTS = 30;
/** The longest chaos that the dashboard starts. */
export const MAX_CHAOS_DURATION = 3_600_000;

/**
 * Sent on connecting, then every second and after each action. It holds what is new to this viewer,
 * so one that was too slow for some frames catches up with the next.
 */
export interface Frame {
  /** The first frame of a connection: forget everything from before. */
  reset: boolean;
  /** The last complete second, on the scale of `Sample[0]`. */
  second: number;
  /** The server's time, in milliseconds since 1970. */
  time: number;
  /** `off`: the module allows no chaos. `stopped`: until `resumeChaos`. */
  chaos: 'off' | 'on' | 'stopped';
  /** Pipelines that are new or whose status changed. Each replaces its earlier status. */
  pipelines: PipelineStatus[];
  /** Names of pipelines that no longer exist. */
  removed: string[];
  /**
   * New samples of pipelines that had traffic, oldest first; a missing second is all zeros. When a
   * great many are busy, this reaches back only a few seconds, and `detail` has the rest.
   */
  series: [pipeline: string, samples: Sample[]][];
  /** The application's latest events, oldest first: at most `RECENT_EVENTS`. */
  events: RecentEvent[];
}

/**
 * One second of one pipeline. Calls count when they end, and failures are the calls whose outcome
 * is a failure, so not a 404. Refusals include those that a fallback hid. Percentiles are up to 9% high, and 0
 * without calls.
 */
export type Sample = [
  second: number,
  calls: number,
  failures: number,
  retries: number,
  refusals: number,
  p50: number,
  p95: number,
  p99: number,
];

export interface PipelineStatus {
  name: string;
  /** Its strategies' kinds, outermost first. */
  kinds: string[];
  /** Absent without a circuit breaker. */
  circuit?: CircuitStatus;
  /** Absent without chaos. */
  chaos?: ChaosStatus;
}

export interface CircuitStatus {
  /** The worst state among its circuits. */
  state: 'closed' | 'open' | 'half-open' | 'isolated';
  /** Only for a partitioned pipeline: how many partitions are not closed, out of how many. */
  partitions?: { open: number; total: number };
}

export interface ChaosStatus {
  /** False while chaos is off or stopped, or its options disable it. */
  active: boolean;
  /** `rate` is absent where a function decides it. */
  injections: { kind: string; rate?: number }[];
  /** When it ends by itself, on the scale of `Frame.time`. */
  endsAt?: number;
}

/** The rest of one pipeline, fetched while the viewer has it open. */
export interface PipelineDetail {
  name: string;
  /** Outermost first. Options are summarised as text, such as `['delay', '200']`. */
  strategies: { kind: string; name: string; options: [name: string, value: string][] }[];
  /** `borrows` lists the kinds that a method takes; it is absent if it uses the whole pipeline. */
  methods: { name: string; borrows?: string[] }[];
  /** Up to `HISTORY_SECONDS`, oldest first. */
  samples: Sample[];
  /** Oldest first. */
  events: RecentEvent[];
}

export interface RecentEvent {
  /** Repeats of an event are merged: it comes again with the same id and a higher `count`. */
  id: number;
  /** Of the last repeat, on the scale of `Frame.time`. */
  time: number;
  count: number;
  /**
   * Such as `OnRetry`, `PipelineExecuted` for a failed call, or `DashboardAction`. Any may turn up.
   */
  name: string;
  severity: 'Debug' | 'Information' | 'Warning' | 'Error' | 'Critical';
  pipeline?: string;
  strategy?: string;
  operationKey?: string;
  /** Its figures and error message, truncated; never arguments or results. May be empty. */
  message: string;
}

export type Action =
  | { action: 'isolate' | 'close'; pipeline: string }
  | {
      action: 'startChaos';
      pipeline: string;
      kind: 'fault' | 'latency';
      /** Above 0, up to 1. */
      rate: number;
      /** Above 0, up to `MAX_CHAOS_DURATION`. */
      duration: number;
      /** The delay to add. Required for the kind `latency`. */
      latency?: number;
    }
  | { action: 'stopChaos' | 'resumeChaos' };

/**
 * The body of a 400 (malformed), 403 (another origin), 404 (no such pipeline), 409 (it cannot take
 * the action), 413, 415, 500 or 503 (shutting down, or the store was not reached). A guard's
 * refusal has whatever body the application gives it.
 */
export interface ErrorBody {
  statusCode: number;
  message: string;
}
