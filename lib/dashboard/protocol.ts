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
 * Durations are milliseconds. Times are on the scale of `Frame.now`, unless said otherwise: a time
 * of start stays the same from frame to frame, where an age would not. Every string may come from a
 * user and is only ever shown as text.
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
/** Over how many seconds a pipeline's state is judged. */
export const WINDOW_SECONDS = 10;
/** How many of a pipeline's open circuits are described. */
export const MOST_TRIPS = 8;
/** How many events the server keeps for each pipeline, and for the application. */
export const RECENT_EVENTS = 30;
/** The longest chaos that the dashboard starts. */
export const MAX_CHAOS_DURATION = 3_600_000;
/** The server ends a stream after this long, so that the guard judges the viewer again. */
export const STREAM_SECONDS = 50;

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
  /** The same moment on the application's clock, which starts anywhere and never jumps. */
  now: number;
  /** The process whose figures these are. Only in the first frame. */
  replica?: string;
  /** In every frame for as long as the store is away. */
  lostStore?: FaultStatus & { onFailure: 'local' | 'allow' | 'deny' };
  /** In every frame until a good configuration replaces the refused one. */
  failedReload?: FaultStatus;
  /** In every frame while load shedding has turned a request away in the last `WINDOW_SECONDS`. */
  shed?: ShedStatus;
  /** `off`: the module allows no chaos. `stopped`: until `resumeChaos`. */
  chaos: 'off' | 'on' | 'stopped';
  /** Present while some controls hold on this replica only, since the store did not confirm them. */
  localControls?: { isolated: readonly string[]; chaosStopped: boolean };
  /** The stream ends after this frame, and the page should open another at once. */
  isLast?: true;
  /** Pipelines that are new or whose status changed. Each replaces its earlier status. */
  pipelines: PipelineStatus[];
  /** Pipelines whose running calls changed. A name alone has none any more. */
  traffic: [pipeline: string, traffic?: TrafficStatus][];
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

/** An error, or a response's status, in words. */
export interface FailureText {
  message: string;
  /** The error at the bottom of it, with its code. */
  cause?: string;
}

export interface FaultStatus extends FailureText {
  since: number;
}

export interface ShedStatus {
  /** The most important priority first. One of which nothing was shed is left out. */
  counts: [priority: string, requests: number][];
  /** Present if shedding only observes, and so the requests were served. */
  observeOnly?: true;
}

export interface TrafficStatus {
  /** The queued calls too. */
  inFlight: number;
  /** When the oldest began. */
  since: number;
  /** `since` is when the first in line joined. */
  queue?: { size: number; since: number };
  /** `overdue`: a call or two have run for too long, while others succeed. */
  trouble?: 'stuck' | 'saturated' | 'overdue';
}

/**
 * One second of one pipeline. Calls count when they end, and failures are the calls whose outcome
 * is a failure, so not a 404. Refusals include those that a fallback hid. Percentiles are up to 9% high, and 0
 * without calls. Mistakes, such as a bad certificate, client errors and calls that their callers gave
 * up are no failures. Those columns are left off the end while 0.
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
  mistakes?: number,
  clientErrors?: number,
  aborted?: number,
];

/**
 * What a pipeline has lately done that its figures do not show: served a fallback or a stale
 * result, injected chaos, failed to reach its cache's store, or let a call pass that it would have refused.
 */
export type Sign = 'covered' | 'injected' | 'cacheFailed' | 'wouldRefuse';

export type Control = 'isolate' | 'close' | 'startChaos' | 'endChaos';

export interface PipelineStatus {
  name: string;
  /** Its strategies' kinds, outermost first. */
  kinds: string[];
  /** Absent without a circuit breaker. */
  circuit?: CircuitStatus;
  /** The earliest time since which one of its circuits has not been closed. */
  trippedSince?: number;
  /** Absent without chaos. */
  chaos?: ChaosStatus;
  /** Of the latest chaos that has ended. */
  chaosResult?: ChaosResult;
  signs?: Sign[];
  /** Present if nearly all of its latest calls have got a 401 or a 403. */
  denied?: true;
  /** The actions that would change something now. */
  controls: Control[];
}

export interface CircuitStatus {
  /** The worst state among its circuits. */
  state: 'closed' | 'open' | 'half-open' | 'isolated';
  /** Only for a partitioned pipeline: how many partitions are not closed, out of how many. */
  partitions?: { open: number; total: number };
  /** Present if it is isolated on this replica only. */
  isLocal?: true;
}

export interface ChaosStatus {
  /** False while chaos is off or stopped, or its options disable it. */
  active: boolean;
  /** `rate` is absent where a function decides it. */
  injections: { kind: string; rate?: number }[];
  /** When it ends by itself, on the scale of `Frame.time`. */
  endsAt?: number;
  abortWhen?: AbortTerms;
}

/** As `setChaos` takes them. */
export interface AbortTerms {
  failureRatio: number;
  minimumThroughput: number;
}

/** What callers got before and during an operator's chaos. Figures are absent without calls. */
export interface ChaosResult {
  reason: 'expired' | 'aborted' | 'reset' | 'replaced' | 'stopped';
  endedAt: number;
  duration: number;
  before?: Figures;
  during?: Figures;
}

export interface Figures {
  calls: number;
  successRatio: number;
  gaveUp?: number;
  p50: number;
  p95: number;
  p99: number;
}

/** The rest of one pipeline, fetched while the viewer has it open. */
export interface PipelineDetail {
  name: string;
  /** Behind a load balancer, this may be another process than the stream's. */
  replica: string;
  /** Up to `MOST_TRIPS` circuits that are not closed, the worst and oldest first. */
  trips: Trip[];
  /** How many more there are. */
  moreTrips: number;
  /** How many calls have run for too long, if any has. */
  overdue?: number;
  latestError?: LatestError;
  /** Apart from other errors, which a flood of 404s would bury. */
  latestClientError?: LatestError;
  /**
   * The other pipelines and methods that its controls act on. Those `withoutChaos` use it, but get
   * none of its chaos.
   */
  reach: { circuit: string[]; chaos: string[]; withoutChaos: string[] };
  /** Outermost first. Options that have an effect, as text, such as `['delay', '200 ms']`. */
  strategies: { kind: string; name: string; options: [name: string, value: string][] }[];
  /** `borrows` lists the kinds that a method takes; it is absent if it uses the whole pipeline. */
  methods: { name: string; borrows?: string[] }[];
  /** Up to `HISTORY_SECONDS`, oldest first. */
  samples: Sample[];
  /** Oldest first. */
  events: RecentEvent[];
}

/** Why a circuit is not closed. */
export interface Trip {
  state: 'open' | 'half-open' | 'isolated';
  /** The strategy's name, where the pipeline has several breakers. */
  breaker?: string;
  /** The pipeline that the breaker is borrowed from. */
  owner?: string;
  partition?: string;
  since: number;
  by: 'hand' | 'this replica' | 'the fleet';
  counts?: { total: number; failures: number };
  failure?: FailureText;
  /** Present if the library knows nothing of that failure. */
  isUnrecognised?: true;
  /** Absent once the break is over, and for one without end. */
  nextProbeAt?: number;
}

/** Of a call, or of an attempt that a retry or a fallback hid. */
export interface LatestError extends FailureText {
  at: number;
  operationKey?: string;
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
  | { action: 'isolate' | 'close' | 'endChaos'; pipeline: string }
  | {
      action: 'startChaos';
      pipeline: string;
      kind: 'fault' | 'latency' | 'lostAnswer';
      /** Above 0, up to 1. */
      rate: number;
      /** Above 0, up to `MAX_CHAOS_DURATION`. */
      duration: number;
      /** The delay to add. Required for the kind `latency`. */
      latency?: number;
      abortWhen?: AbortTerms;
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
