import { RECENT_EVENTS, type RecentEvent } from './protocol.js';

/** An event that comes again within this long is a repeat. */
const REPEAT_WINDOW = 10_000;

interface Line {
  readonly event: RecentEvent;
  readonly topic: string;
  /** The value of `RecentEvents.revision` when this line last changed. */
  revision: number;
}

export type Occurrence = Omit<RecentEvent, 'id' | 'time' | 'count'>;

/** The latest events of each pipeline and of all. Repeats merge, so a flood hides no others. */
export class RecentEvents {
  /** Grows with every event. */
  revision = 0;
  private readonly latest: Line[] = [];
  private readonly byPipeline = new Map<string | undefined, Line[]>();

  /** @param topic An event is a repeat if the last event on this topic had the same name. */
  add(occurrence: Occurrence, topic: string): void {
    const { pipeline, name } = occurrence;
    let lines = this.byPipeline.get(pipeline);
    if (!lines) this.byPipeline.set(pipeline, (lines = []));
    const time = Date.now();
    const revision = ++this.revision;

    let line = lines.findLast((other) => other.topic === topic);
    if (line?.event.name === name && time - line.event.time < REPEAT_WINDOW) {
      Object.assign(line.event, occurrence, { time, count: line.event.count + 1 });
      line.revision = revision;
    } else {
      line = { event: { id: revision, time, count: 1, ...occurrence }, topic, revision };
    }
    putLast(lines, line);
    putLast(this.latest, line);
  }

  since(revision: number): RecentEvent[] {
    return this.latest.filter((line) => line.revision > revision).map(({ event }) => event);
  }

  of(pipeline: string): RecentEvent[] {
    return (this.byPipeline.get(pipeline) ?? []).map(({ event }) => event);
  }

  keepOnly(exists: (pipeline: string) => boolean): void {
    for (const name of this.byPipeline.keys()) {
      if (name !== undefined && !exists(name)) this.byPipeline.delete(name);
    }
  }
}

function putLast(lines: Line[], line: Line): void {
  const index = lines.lastIndexOf(line);
  if (index >= 0) lines.splice(index, 1);
  if (lines.push(line) > RECENT_EVENTS) lines.shift();
}
