import { type Linked, LinkedList } from './util/linked-list.js';

export interface Flight extends Linked<Flight> {
  readonly startedAt: number;
}

/** How long a slow success goes on showing that such a wait is normal. */
const MEMORY = 3_600_000;

/** The running calls of one engine, oldest first, and how calls have lately ended. */
export class Flights {
  /** The pipeline that its events name. */
  label: string | undefined = undefined;
  lastSuccessAt = -Infinity;
  private readonly running = new LinkedList<Flight>();
  private slowest = 0;
  private slowestAt = -Infinity;

  get size(): number {
    return this.running.size;
  }

  get oldestStart(): number | undefined {
    return this.running.first?.startedAt;
  }

  /** The duration of a recent call that took longer than the others and still succeeded. */
  slowestSuccessAt(now: number): number {
    return now - this.slowestAt < MEMORY ? this.slowest : 0;
  }

  begin(now: number): Flight {
    const flight = { previous: undefined, next: undefined, startedAt: now };
    this.running.push(flight);
    return flight;
  }

  /** @param succeeded Whether the dependency did its job, as it does when it answers 404. */
  end(flight: Flight, now: number, succeeded: boolean): void {
    this.running.remove(flight);
    if (!succeeded) return;
    this.lastSuccessAt = now;
    if (now - flight.startedAt < this.slowestSuccessAt(now)) return;
    this.slowest = now - flight.startedAt;
    this.slowestAt = now;
  }
}
