import { startPropagating } from '../../core/propagation/ambient.js';
import type { Propagation } from '../../core/propagation/propagation.js';
import { RequestEnd } from '../../core/propagation/request-end.js';
import { RequestScope } from '../../core/propagation/request-scope.js';
import type { Clock } from '../../core/time/clock.js';
import type { DescribeRequest } from '../inspect.js';
import type { IncomingRequest, PropagationSettings } from './propagation.options.js';
import { deadlineError, disconnectError } from './request-errors.js';

/** What a transport knows of a request as it arrives. */
export interface Arrival extends IncomingRequest {
  /** Whether its sender has said how long it will wait. */
  readonly hasTimeout: boolean;
  /** Whether the sender has got what it waits for under that timeout. */
  isAnswered(this: void): boolean;
  /** Makes a failing answer say that trying again is pointless. */
  forbidRetry(): void;
}

/** A request that is being served. */
export interface OpenRequest {
  readonly scope: RequestScope;
  /** Starts a timeout of its sender's. Of several, the first to pass counts. */
  limit(ms: number): void;
  /** To be called if the client leaves before the answer. */
  clientLeft(): void;
}

/** The testing module's clock jumps over the waits of all calls, and has another for deadlines. */
export interface RequestsClock extends Clock {
  readonly forDeadlines?: Clock;
}

/** One application's propagation, and the scopes of the requests that it serves. */
export class Requests {
  readonly propagation: Propagation;
  isClosed = false;
  /** Set by load shedding, which sees each HTTP request first. */
  describe: DescribeRequest | undefined = undefined;
  private readonly stopPropagating = startPropagating();
  private readonly deadlineClock: Clock;

  constructor(
    private readonly settings: PropagationSettings,
    clock: RequestsClock,
    private readonly report: (what: string, error: unknown) => void,
  ) {
    const { cancellation, reentry, retries } = settings;
    this.propagation = { cancellation, reentry, retries, clock };
    this.deadlineClock = clock.forDeadlines ?? clock;
  }

  close(): void {
    this.isClosed = true;
    this.stopPropagating();
  }

  open(arrival: Arrival): OpenRequest {
    const hasDeadline = this.settings.requestDeadlines && arrival.hasTimeout;
    const mayAbort = this.stopsOnDisconnect(arrival);
    const end =
      hasDeadline || mayAbort ? new RequestEnd(this.deadlineClock, arrival.isAnswered) : undefined;
    const scope = new RequestScope(this.propagation, {
      end,
      onRetriesSpent: () => arrival.forbidRetry(),
    });
    return {
      scope,
      limit: (ms) => void (hasDeadline && end?.limit(ms, () => deadlineError(ms))),
      clientLeft: () => (mayAbort ? scope.abort(disconnectError()) : scope.abandon()),
    };
  }

  private stopsOnDisconnect({ method, url }: IncomingRequest): boolean {
    const { disconnect } = this.settings;
    if (typeof disconnect === 'boolean')
      return disconnect && (method === 'GET' || method === 'HEAD');
    try {
      return disconnect({ method, url }) === true;
    } catch (error) {
      this.report('propagation.disconnect failed', error);
      return false;
    }
  }
}
