import type { EventLoop } from './event-loop.js';

// All times are milliseconds.
const SHORTEST_ROUND = 10;
/** Each `await` in a request takes a turn, so turns that are longer than this make answers late. */
const LONG_ROUND = 60;
/** After this long, a round admits nothing more until its turn has ended. */
const LONGEST_ROUND = 100;
/** How far back the averages look. */
const MEMORY = 400;
/** How much work may start at once, after a lull or a stall. */
const LARGEST_BURST = 250;
/** The requests a millisecond that an application without traffic is trusted to serve. */
const ASSUMED_RATE = 0.15;

/**
 * Decides how many requests may start. If 100 requests a second have lately kept the event loop half
 * busy, the loop can serve 200, and the pace admits them at that rate. This counts work wherever in a
 * request it is, and does not count the time for which a request waits on I/O or streams.
 *
 * Time passes in rounds. A round ends with a turn of the loop, and earns the quota of the next.
 */
export class Pace {
  private quota = ASSUMED_RATE * LARGEST_BURST;
  private admitted = 0;
  private startedAt: number;
  private idleAtStart: number;
  /** The averages of the requests admitted a millisecond, and of the share of time that was busy. */
  private rate = 0;
  private utilisation = 0;

  constructor(private readonly loop: EventLoop) {
    this.startedAt = loop.now();
    this.idleAtStart = loop.idleTime();
  }

  /** For how long the loop has had nothing to do in this round. */
  get idle(): number {
    return this.loop.idleTime() - this.idleAtStart;
  }

  /** How soon this round may end. */
  timeLeft(now: number): number {
    return this.startedAt + SHORTEST_ROUND - now;
  }

  hasRoom(now: number): boolean {
    return this.admitted + 1 <= this.quota && now - this.startedAt <= LONGEST_ROUND;
  }

  countAdmitted(): void {
    this.admitted++;
  }

  nextRound(now: number): void {
    const length = now - this.startedAt;
    const usualRate = this.rate;
    const weight = 1 - Math.exp(-Math.min(length, MEMORY) / MEMORY);
    this.rate += weight * (this.admitted / length - this.rate);
    this.utilisation += weight * (1 - this.idle / length - this.utilisation);

    const capacity = this.capacityAfter(length);
    // A long round earns less than its length, so that the turns get shorter again.
    const earned = capacity * (length - 0.2 * Math.max(0, length - LONG_ROUND));
    // A stall lowers the capacity just when the requests that it has held up need to start.
    const most = Math.max(2, Math.max(capacity, usualRate) * LARGEST_BURST);
    this.quota = Math.min(this.quota - this.admitted + earned, most);
    this.admitted = 0;
    this.startedAt = now;
    this.idleAtStart = this.loop.idleTime();
  }

  /** In requests a millisecond. */
  private capacityAfter(length: number): number {
    // A loop that never rests but turns quickly, as beside a batch job, may yet have room.
    const mayHaveRoom = this.utilisation > 0.9 && length < LONG_ROUND;
    // Neither end is believed in full: an idle loop has a limit, and a full one must still be tried.
    const busy = mayHaveRoom ? 0.5 : Math.min(Math.max(this.utilisation, 0.1), 0.98);
    return Math.max(this.rate, ASSUMED_RATE * (1 - busy)) / busy;
  }
}
