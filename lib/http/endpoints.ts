import type { Router } from '../core/call.js';
import type { Context } from '../core/context.js';
import { BrokenCircuitError } from '../core/errors.js';
import type { Next } from '../core/strategy.js';
import type { HttpRequestInfo } from './http.options.js';
import { REQUEST, requestOf } from './request-info.js';

export interface Group {
  readonly endpoints: readonly { readonly origin: string; readonly weight: number }[];
  readonly weight: number;
}

export interface Endpoints {
  readonly groups: readonly Group[];
  readonly weighted: boolean;
}

/** Chooses the endpoint for each attempt of one request. Each attempt uses up a group. */
export class Route implements Router {
  private left: Group[];

  /**
   * @param isOurs False for an error that came from a user's callback, and not from our breaker.
   */
  constructor(
    private readonly endpoints: Endpoints,
    private readonly request: HttpRequestInfo,
    private readonly random: () => number,
    private readonly isOurs: (error: unknown) => boolean,
  ) {
    this.left = [...endpoints.groups];
  }

  get hasUnusedGroup(): boolean {
    return this.left.length > 0;
  }

  destinationOf(context: Context): string {
    return (requestOf(context) ?? this.request).url.origin;
  }

  /**
   * If an endpoint's circuit is open, tries the next within the same attempt. Calling through the
   * breaker, rather than reading its state, works for any `partitionBy` and lets due probes
   * through.
   */
  async execute(next: Next<Context>, context: Context): Promise<unknown> {
    let refusal: unknown;
    for (const origin of this.candidates()) {
      context.properties.set(REQUEST, { ...this.request, url: moved(this.request.url, origin) });
      try {
        return await next(context);
      } catch (error) {
        if (!(error instanceof BrokenCircuitError && this.isOurs(error))) throw error;
        refusal ??= error;
      }
    }
    throw refusal;
  }

  /** Every endpoint once: those of the unused groups, then, in a new round, the others. */
  private *candidates(): Generator<string> {
    const { groups, weighted } = this.endpoints;
    const seen = new Set<Group>();
    while (seen.size < groups.length) {
      if (this.left.length === 0) this.left = groups.filter((group) => !seen.has(group));
      const group = weighted ? this.draw(this.left) : (this.left.shift() as Group);
      if (seen.has(group)) continue;
      seen.add(group);
      const endpoints = [...group.endpoints];
      while (endpoints.length > 0) yield this.draw(endpoints).origin;
    }
  }

  /** Takes one item out of the list, by weight. */
  private draw<T extends { readonly weight: number }>(items: T[]): T {
    const total = items.reduce((sum, { weight }) => sum + weight, 0);
    let point = items.length > 1 ? this.random() * total : 0;
    const index = items.findIndex(({ weight }) => (point -= weight) < 0);
    return items.splice(index, 1)[0] as T;
  }
}

/** Moves a URL to `origin`. Joined as text, since resolving `//host/` would change the host. */
function moved({ pathname, search }: URL, origin: string): URL {
  return new URL(`${origin}${pathname.startsWith('/') ? '' : '/'}${pathname}${search}`);
}
