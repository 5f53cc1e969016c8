import type { EndpointChooser } from '../core/call-rules.js';
import type { Context } from '../core/context.js';
import { requestedWaitOf } from '../core/failure/requested-wait.js';
import { outcomeOf, unwrap } from '../core/outcome.js';
import type { Next } from '../core/strategy.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { HttpRequestDetails, HttpRequestInfo } from './http.options.js';
import { detailsOf, REQUEST, requestOf } from './request-info.js';

export interface Endpoint {
  readonly origin: string;
  /** Empty, or with a slash at its start and none at its end. */
  readonly path: string;
  readonly weight: number;
}

export interface Group {
  readonly endpoints: readonly Endpoint[];
  readonly weight: number;
}

export interface Endpoints {
  readonly groups: readonly Group[];
  readonly weighted: boolean;
}

/** Chooses the endpoint for each attempt of one request. Each attempt uses up a group. */
export class RequestEndpoints implements EndpointChooser {
  private left: Group[];
  private readonly all: readonly Endpoint[];
  private readonly chosen = new WeakMap<HttpRequestInfo, Endpoint>();
  /** Until when each endpoint has asked to be left alone. */
  private readonly resting = new Map<Endpoint, number>();
  /** The endpoints that the latest attempt had to pass over, and the error if that was all it could do. */
  private passed: { readonly endpoints: Set<Endpoint>; error?: unknown } = { endpoints: new Set() };

  /** @param mayPassOver Whether an error shows that nothing was sent, and rules out only its endpoint. */
  constructor(
    private readonly endpoints: Endpoints,
    private readonly request: HttpRequestDetails,
    private readonly services: Pipeline['services'],
    private readonly mayPassOver: (error: unknown) => boolean,
  ) {
    this.left = [...endpoints.groups];
    this.all = endpoints.groups.flatMap((group) => group.endpoints);
  }

  get hasUnusedGroup(): boolean {
    return this.left.length > 0;
  }

  /** The origin, with the endpoint's path only where that is what tells it from another. */
  keyOf(context: Context): string {
    const request = requestOf(context) ?? this.request;
    const { origin, path } = this.chosen.get(request) ?? { origin: request.url.origin, path: '' };
    return this.all.some((it) => it.origin === origin && it.path !== path) ? origin + path : origin;
  }

  /**
   * If an endpoint's circuit is open, tries the next within the same attempt. Calling through the
   * breaker, rather than reading its state, works for any `partitionBy` and lets due probes
   * through.
   */
  async execute(next: Next, context: Context): Promise<unknown> {
    const passed = (this.passed = { endpoints: new Set() } as RequestEndpoints['passed']);
    let first: unknown;
    for (const endpoint of this.candidates()) {
      context.properties.set(REQUEST, this.requestTo(endpoint));
      const outcome = await outcomeOf(next(context));
      if (outcome.ok || !this.mayPassOver(outcome.error)) {
        const asked = requestedWaitOf(outcome);
        if (asked) this.resting.set(endpoint, this.services.clock.now() + asked);
        return unwrap(outcome);
      }
      passed.endpoints.add(endpoint);
      first ??= outcome.error;
    }
    throw (passed.error = first);
  }

  /**
   * Milliseconds until a resting endpoint is willing again, if it is to be waited for: because no other
   * is left, or because all have been tried and the wait is no more than `longest`.
   */
  requestedWait(longest: number): number | undefined {
    const now = this.services.clock.now();
    const usable = this.all.filter((it) => !this.passed.endpoints.has(it));
    const resting = usable.filter((it) => this.soonestOf([it]) > now);
    if (resting.length === 0) return undefined;
    const wait = Math.ceil(this.soonestOf(resting) - now);
    const isWorthIt = !this.hasUnusedGroup && wait < longest;
    return isWorthIt || resting.length === usable.length ? wait : undefined;
  }

  /** Whether an attempt ended with this error only because an endpoint was resting. */
  isWorthWaitingAfter(error: unknown): boolean {
    return error === this.passed.error && this.passed.endpoints.size < this.all.length;
  }

  /** Every willing endpoint once: those of the unused groups, then, in a new round, the others. */
  private *candidates(): Generator<Endpoint> {
    const { groups, weighted } = this.endpoints;
    // If all are resting, those that will be ready first must do.
    const now = Math.max(this.services.clock.now(), this.soonestOf(this.all));
    const seen = new Set<Group>();
    while (seen.size < groups.length) {
      if (this.left.length === 0) this.left = groups.filter((group) => !seen.has(group));
      const group = weighted ? this.draw(this.left) : (this.left.shift() as Group);
      if (seen.has(group)) continue;
      seen.add(group);
      // A timer may fire up to a millisecond early.
      const endpoints = group.endpoints.filter((it) => this.soonestOf([it]) <= now + 1);
      while (endpoints.length > 0) yield this.draw(endpoints);
    }
  }

  private soonestOf(endpoints: readonly Endpoint[]): number {
    return Math.min(...endpoints.map((it) => this.resting.get(it) ?? -Infinity));
  }

  /** The endpoint's path goes in front of the request's, in place of any endpoint's that is there. */
  private requestTo(endpoint: Endpoint): HttpRequestDetails {
    const { method, url } = this.request;
    const pathname = url.pathname.startsWith('/') ? url.pathname : `/${url.pathname}`;
    const prefixes = this.all.filter(({ path }) => `${pathname}/`.startsWith(`${path}/`));
    const cut = endpoint.path ? Math.max(0, ...prefixes.map(({ path }) => path.length)) : 0;
    // Joined as text, since resolving `//host/` would change the host.
    const to = new URL(endpoint.origin + endpoint.path + pathname.slice(cut) + url.search);
    const request = detailsOf(method, to, () => this.request.headers);
    this.chosen.set(request, endpoint);
    return request;
  }

  /** Takes one item out of the list, by weight. */
  private draw<T extends { readonly weight: number }>(items: T[]): T {
    const total = items.reduce((sum, { weight }) => sum + weight, 0);
    let point = items.length > 1 ? this.services.random() * total : 0;
    const index = items.findIndex(({ weight }) => (point -= weight) < 0);
    return items.splice(index, 1)[0] as T;
  }
}
