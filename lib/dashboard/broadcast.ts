import type { ServerResponse } from 'node:http';
import { scheduleInBackground } from '../core/time/clock.js';
import type { AppView } from '../nest/inspect.js';
import { type Frame, type PipelineStatus, STREAM_SECONDS, type TrafficStatus } from './protocol.js';
import type { Statistics } from './statistics.js';
import { faultsOf, statusOf, trafficOf } from './status.js';

/**
 * Every pipeline at one moment, with JSON to compare by. Traffic is apart from the status, since a
 * busy pipeline's changes every second.
 */
type Statuses = ReadonlyMap<
  string,
  { status: PipelineStatus; json: string; traffic?: TrafficStatus; trafficJson?: string }
>;

/** A connected page. Frames are not queued for it: `seen` records what it was last sent. */
interface Viewer {
  readonly response: ServerResponse;
  /** The second in which its stream ends. */
  readonly endsAt: number;
  blocked: boolean;
  seen?: { statuses: Statuses; second: number; revision: number };
}

/** Sends each viewer what is new to it, every second for as long as there are any. */
export class Broadcast {
  private readonly viewers = new Set<Viewer>();
  private cancelTick: (() => void) | undefined;

  constructor(
    private readonly app: AppView,
    private readonly statistics: Statistics,
  ) {
    app.onClosing(() => this.endAll());
  }

  add(response: ServerResponse): void {
    const viewer: Viewer = {
      response,
      endsAt: this.statistics.second + STREAM_SECONDS,
      blocked: false,
    };
    response.on('drain', () => (viewer.blocked = false));
    response.on('close', () => this.remove(viewer));
    this.viewers.add(viewer);
    this.send([viewer]);
    if (!this.cancelTick) this.scheduleTick();
  }

  send(viewers: Iterable<Viewer> = this.viewers): void {
    let statuses: Statuses | undefined;
    for (const viewer of viewers) {
      const { response, blocked, endsAt } = viewer;
      if (blocked || response.writableEnded) continue;
      statuses ??= this.statuses();
      const frame = this.frameFor(viewer, statuses);
      // A stream that is behind would lose what it holds, so it ends once it has caught up.
      if (this.statistics.second >= endsAt && response.writableLength === 0) frame.isLast = true;
      viewer.seen = { statuses, second: frame.second, revision: this.statistics.events.revision };
      viewer.blocked = !response.write(`data: ${JSON.stringify(frame)}\n\n`);
      if (frame.isLast) response.end();
    }
  }

  private frameFor({ seen }: Viewer, statuses: Statuses): Frame {
    const { app, statistics } = this;
    const second = statistics.second - 1;
    return {
      reset: !seen,
      second,
      time: Date.now(),
      now: Math.round(app.clock.now()),
      replica: seen ? undefined : app.replica,
      ...faultsOf(app),
      shed: statistics.shed.statusAt(statistics.second),
      chaos: app.chaos,
      pipelines: [...statuses]
        .filter(([name, { json }]) => seen?.statuses.get(name)?.json !== json)
        .map(([, { status }]) => status),
      traffic: [...statuses]
        .filter(([name, { trafficJson }]) => seen?.statuses.get(name)?.trafficJson !== trafficJson)
        .map(([name, { traffic }]) => (traffic ? [name, traffic] : [name])),
      removed: [...(seen?.statuses.keys() ?? [])].filter((name) => !statuses.has(name)),
      series: statistics.seriesBetween(seen?.second ?? -Infinity, second),
      events: statistics.events.since(seen?.revision ?? 0),
    };
  }

  private statuses(): Statuses {
    return new Map(
      this.app.pipelines().map((pipeline) => {
        const status = statusOf(pipeline, this.app, this.statistics.signsOf(pipeline.name));
        const traffic = trafficOf(pipeline, this.app);
        const [json, trafficJson] = [JSON.stringify(status), traffic && JSON.stringify(traffic)];
        return [status.name, { status, json, traffic, trafficJson }];
      }),
    );
  }

  private scheduleTick(): void {
    const { clock } = this.app;
    const { second } = this.statistics;
    const tick = (): void => {
      this.scheduleTick();
      // A timer may fire a little early.
      if (this.statistics.second > second) this.send();
    };
    this.cancelTick = scheduleInBackground(clock, tick, (second + 1) * 1000 - clock.now());
  }

  private remove(viewer: Viewer): void {
    this.viewers.delete(viewer);
    if (this.viewers.size > 0) return;
    this.cancelTick?.();
    this.cancelTick = undefined;
  }

  private endAll(): void {
    for (const viewer of this.viewers) {
      const { response } = viewer;
      this.remove(viewer);
      // `end()` waits for the buffer to drain, which never happens for a stalled viewer.
      if (response.writableLength > 0) response.destroy();
      else response.end();
    }
  }
}
