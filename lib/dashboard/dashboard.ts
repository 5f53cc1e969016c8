import { randomBytes } from 'node:crypto';
import { ResilienceConfigError } from '../core/errors.js';
import { setImmediate } from '../core/time/real-timers.js';
import { show } from '../core/util/show.js';
import { FleetNotReachedError } from '../nest/errors/fleet-not-reached.error.js';
import type { AppView, PipelineView } from '../nest/inspect.js';
import type { ResilienceControl } from '../nest/resilience-control.js';
import { describeAction, parseAction, perform } from './actions.js';
import { Broadcast } from './broadcast.js';
import { tripsOf } from './circuits.js';
import { strategiesOf } from './describe.js';
import { type Exchange, RequestError } from './exchange.js';
import { renderPage } from './page/index.js';
import type { ErrorBody, PipelineDetail } from './protocol.js';
import { requireSameOrigin } from './same-origin.js';
import { Statistics } from './statistics.js';

type Route = 'page' | 'stream' | 'detail' | 'actions';

/** Answers the requests that the guard has let through. */
export class Dashboard {
  private readonly statistics: Statistics;
  private readonly broadcast: Broadcast;

  constructor(
    private readonly app: AppView,
    private readonly control: ResilienceControl,
    private readonly readOnly: boolean,
  ) {
    this.statistics = new Statistics(app);
    this.broadcast = new Broadcast(app, this.statistics);
  }

  /**
   * Answers on the next turn, as an interceptor that sets a header afterwards would otherwise
   * throw.
   */
  serve(route: Route, exchange: Exchange): void {
    const answer = async (): Promise<void> => this[route](exchange);
    setImmediate(() => {
      if (!exchange.over) answer().catch((error: unknown) => this.fail(exchange, error));
    });
  }

  private page(exchange: Exchange): void {
    const nonce = randomBytes(18).toString('base64');
    const policy = [
      "default-src 'none'",
      `script-src 'nonce-${nonce}'`,
      `style-src 'nonce-${nonce}'`,
      "connect-src 'self'",
      'img-src data:',
      "base-uri 'none'",
      "form-action 'none'",
      "frame-ancestors 'none'",
    ].join('; ');
    exchange.send(
      200,
      { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': policy },
      renderPage({ readOnly: this.readOnly, nonce }),
    );
  }

  private stream(exchange: Exchange): void {
    if (this.app.closing) {
      throw new RequestError(503, 'The application is shutting down');
    }
    exchange.begin(200, {
      'content-type': 'text/event-stream; charset=utf-8',
      'x-accel-buffering': 'no',
      // Without `close`, shutdown would wait for this keep-alive connection to time out.
      connection: exchange.request.httpVersionMajor === 1 ? 'close' : undefined,
    });
    if (exchange.request.method === 'HEAD') exchange.response.end();
    else this.broadcast.add(exchange.response);
  }

  private detail(exchange: Exchange): void {
    const name = exchange.query('pipeline');
    if (name === undefined) throw new RequestError(400, 'Expected the query ?pipeline=NAME');
    const pipeline = this.find(name);
    exchange.sendJson(200, {
      name,
      replica: this.app.replica,
      ...tripsOf(pipeline),
      strategies: strategiesOf(pipeline),
      methods: pipeline.methods(),
      overdue: pipeline.traffic.overdue,
      reach: pipeline.reach(),
      ...this.statistics.historyOf(name),
    } satisfies PipelineDetail);
  }

  private async actions(exchange: Exchange): Promise<void> {
    const { headers, socket } = exchange.request;
    const address = socket.remoteAddress ?? 'an unknown address';
    requireSameOrigin(headers);
    const action = parseAction(await exchange.json());
    const pipeline = 'pipeline' in action ? this.find(action.pipeline).name : undefined;
    const { chaos, logger } = this.app;
    // Chaos that is set while all chaos is stopped would start unexpectedly on resume.
    if (action.action === 'startChaos' && chaos === 'stopped') {
      throw new RequestError(409, 'All chaos is stopped; resume it first');
    }

    const note = (done: string): void => {
      logger.warn(`Dashboard: ${done} (from ${address})`);
      this.statistics.noteAction(pipeline, done);
      this.broadcast.send();
    };
    try {
      await perform(action, this.control, this.app);
    } catch (error) {
      if (!(error instanceof FleetNotReachedError)) throw error;
      if (error.appliedLocally) note(`${describeAction(action)} on this replica only`);
      throw new RequestError(503, error.message);
    }
    note(describeAction(action));
    exchange.send(204);
  }

  private find(name: string): PipelineView {
    const pipeline = this.app.find(name);
    if (pipeline) return pipeline;
    throw new RequestError(404, `There is no pipeline ${show(name)}`);
  }

  private fail(exchange: Exchange, error: unknown): void {
    const reply = (statusCode: number, message: string): void =>
      exchange.sendJson(statusCode, { statusCode, message } satisfies ErrorBody);
    if (error instanceof RequestError) return reply(error.statusCode, error.message);
    if (error instanceof ResilienceConfigError) return reply(409, error.message);
    if (exchange.request.socket.destroyed) return;
    this.app.logger.error(`The dashboard could not answer a request: ${show(error)}`);
    if (exchange.response.headersSent) exchange.response.destroy();
    else reply(500, 'Internal server error');
  }
}
