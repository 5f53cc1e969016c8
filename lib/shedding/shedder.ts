import { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ResilienceEventData } from '../core/events/events.js';
import { checkPriority, type Priority, rankOf } from '../core/priority.js';
import { ignore, isThenable } from '../core/util/values.js';
import type { AppView, RequestTerms } from '../nest/inspect.js';
import type { Next } from '../nest/propagation/first-middleware.js';
import { eventLoop } from './event-loop.js';
import { RequestQueue, type Waiter } from './request-queue.js';
import type { Refuse } from './refusal.js';
import { RouteTable } from './route-table.js';
import { SHEDDING_PATH, type SheddingSettings } from './shedding.options.js';

/** What is known of one request. It has no priority if it is never shed. */
interface Arrival extends RequestTerms {
  readonly route: string | undefined;
  waited: number;
}

/** Takes one application's requests through the queue, and reports those that it turns away. */
export class Shedder {
  readonly queue: RequestQueue;
  /** Empty until the application has its prefix and its versioning. */
  routes = new RouteTable([], undefined);
  private readonly arrivals = new WeakMap<IncomingMessage, Arrival>();

  constructor(
    private readonly app: AppView,
    private readonly settings: SheddingSettings,
  ) {
    this.queue = new RequestQueue(eventLoop, settings.maxWait);
    app.describeRequests((request) => this.arrivalOf(request));
    app.onDrain(() => this.untilParkedHaveGone());
    // A request that started after the destroy hooks would find its pool closed.
    app.onShutdown(() => this.queue.close());
  }

  /** The middleware. While there is room, it looks at nothing but the time. */
  handle(request: IncomingMessage, response: ServerResponse, next: Next, refuse: Refuse): void {
    if (this.queue.tryEnter()) return next();
    const arrival = this.arrivalOf(request);
    const { priority } = arrival;
    if (!priority) return next();

    const { observeOnly } = this.settings;
    const resource = new AsyncResource('ResilienceParkedRequest');
    // One callback of the queue's ends many requests, each in its own async context.
    const resume = (step: () => void): void => {
      try {
        resource.runInAsyncScope(step);
      } catch (error) {
        this.app.report('A request failed in middleware after it had waited', error);
        response.destroy();
      }
    };
    const report = (reason: ResilienceEventData['OnRequestShed']['reason']): void => {
      const data = { priority, reason, ...(observeOnly && { observeOnly }) };
      this.app.emit('OnRequestShed', 'Warning', arrival.route, data);
    };
    const waiter: Waiter = {
      rank: rankOf(priority),
      hasLeft: () => hasLeft(request, response),
      admit(waited) {
        arrival.waited = waited;
        resume(next);
      },
      refuse: (reason) =>
        resume(() => {
          report(reason);
          refuse(request, response, next, priority);
        }),
      drop: () => resume(() => report('client-left')),
    };
    if (!observeOnly) return this.queue.park(waiter);
    this.queue.park({ ...waiter, hasLeft: () => false, admit: ignore, refuse: report });
    next();
  }

  private arrivalOf(request: IncomingMessage): Arrival {
    return this.arrivals.getOrInsertComputed(request, () => {
      // A CORS preflight is cheap, and stands between a browser and a route of any priority.
      const withoutRoute = request.method === 'OPTIONS' ? 'never-shed' : 'normal';
      const { name, priority = withoutRoute } = this.routes.find(request) ?? {};
      const chosen = priority === 'never-shed' ? undefined : this.choose(request, priority);
      return { route: name, priority: chosen, waited: 0 };
    });
  }

  private choose(request: IncomingMessage, ofRoute: Priority): Priority {
    const path = `${SHEDDING_PATH}.priority`;
    try {
      const given = this.settings.priority?.(request, ofRoute);
      if (isThenable(given)) given.then(undefined, ignore);
      return checkPriority(given, path) ?? ofRoute;
    } catch (error) {
      this.app.report(`${path} failed`, error);
      return ofRoute;
    }
  }

  /** Joins the queue behind every request, and so ends after about `maxWait` at most. */
  private async untilParkedHaveGone(): Promise<void> {
    if (this.queue.isEmpty) return;
    await new Promise<unknown>((end) => {
      const last = { rank: rankOf('low'), hasLeft: () => false, drop: ignore };
      this.queue.park({ ...last, admit: end, refuse: end });
    });
  }
}

function hasLeft({ socket }: IncomingMessage, response: ServerResponse): boolean {
  return response.destroyed || socket.destroyed || socket.writableEnded;
}
