import type { Linked } from '../core/util/linked-list.js';
import { RankedList } from '../core/util/ranked-list.js';
import type { EventLoop } from './event-loop.js';
import { Pace } from './pace.js';

/** Each parked request holds a connection and its buffers. */
export const MOST_PARKED = 4096;
/** For how many milliseconds new connections may keep parked requests waiting. */
const LONGEST_ACCEPTING = 250;

export type RefusalReason = 'queue-timeout' | 'queue-full' | 'closing';

/** A request that could not start at once. The queue calls one of its three endings. */
export interface Waiter {
  /** 0 is served first. */
  readonly rank: number;
  hasLeft(): boolean;
  admit(waited: number): void;
  refuse(reason: RefusalReason): void;
  drop(): void;
}

interface Place extends Linked<Place> {
  readonly waiter: Waiter;
  readonly rank: number;
  readonly since: number;
}

/**
 * Node's own queue of requests is hidden in socket buffers, where nothing can order or refuse them.
 * This one takes its place, by starting requests no faster than the event loop can serve them.
 */
export class RequestQueue {
  private readonly parked = new RankedList<Place>();
  private startedPace: Pace | undefined = undefined;
  /** Since when each turn has brought a new connection. */
  private acceptingSince: number | undefined = undefined;
  private acceptedThisTurn = false;
  private isTurnAwaited = false;
  private isTimerSet = false;
  private isClosed = false;

  constructor(
    private readonly loop: EventLoop,
    private readonly maxWait: number,
  ) {}

  /** It starts with the first request, or it would take the work of start-up for theirs. */
  private get pace(): Pace {
    return (this.startedPace ??= new Pace(this.loop));
  }

  get isEmpty(): boolean {
    return this.parked.size === 0;
  }

  /** True if a request that has just arrived may start. Otherwise it must be parked. */
  tryEnter(): boolean {
    const { pace } = this;
    if (this.isClosed) return true;
    if (!this.isEmpty || this.acceptingSince !== undefined) return false;
    const now = this.loop.now();
    if (pace.timeLeft(now) <= 0) {
      // A loop that has idled has finished a turn, so a quiet application needs no callback.
      if (pace.idle >= 1) pace.nextRound(now);
      else this.awaitTurn();
    }
    if (!pace.hasRoom(now)) return false;
    pace.countAdmitted();
    return true;
  }

  park(waiter: Waiter): void {
    const { parked } = this;
    const since = this.loop.now();
    parked.push({ waiter, rank: waiter.rank, since, previous: undefined, next: undefined });
    if (!this.isTimerSet) this.awaitTurn();
    if (parked.last && parked.size > MOST_PARKED) this.turnAway(parked.last, 'queue-full');
  }

  /**
   * Node accepts one connection a turn, so with a request in each turn, the other connections would
   * queue unseen. Requests therefore wait for a turn that brings no new connection.
   */
  noteConnection(): void {
    this.acceptedThisTurn = true;
    this.acceptingSince ??= this.loop.now();
    this.awaitTurn();
  }

  /** Refuses the requests that wait, and lets all later ones start at once. */
  close(): void {
    this.isClosed = true;
    while (this.parked.first) this.turnAway(this.parked.first, 'closing');
  }

  private awaitTurn(): void {
    if (this.isTurnAwaited) return;
    this.isTurnAwaited = true;
    this.loop.afterTurn(this.endTurn);
  }

  private readonly endTurn = (): void => {
    this.isTurnAwaited = false;
    const now = this.loop.now();
    if (this.staysAccepting(now)) return this.awaitTurn();
    if (this.pace.timeLeft(now) <= 0) this.pace.nextRound(now);
    this.admitParked(now);
    // Second, so that a request which a stall has kept waiting is served if there is room.
    this.refuseOverdue(now);
    if (!this.isEmpty) this.awaitNextRound();
  };

  private staysAccepting(now: number): boolean {
    const stays = this.acceptedThisTurn && now - (this.acceptingSince ?? now) < LONGEST_ACCEPTING;
    this.acceptedThisTurn = false;
    if (!stays) this.acceptingSince = undefined;
    return stays;
  }

  private refuseOverdue(now: number): void {
    const isOverdue = ({ since }: Place): boolean => now - since > this.maxWait;
    for (let place; (place = this.parked.oldestOfEach().find(isOverdue));) {
      this.turnAway(place, 'queue-timeout');
    }
  }

  private admitParked(now: number): void {
    const { parked, pace } = this;
    while (parked.first && pace.hasRoom(now)) {
      const { waiter, since } = parked.first;
      parked.remove(parked.first);
      if (waiter.hasLeft()) {
        waiter.drop();
        continue;
      }
      pace.countAdmitted();
      waiter.admit(now - since);
    }
  }

  private turnAway(place: Place, reason: RefusalReason): void {
    this.parked.remove(place);
    if (place.waiter.hasLeft()) place.waiter.drop();
    else place.waiter.refuse(reason);
  }

  private awaitNextRound(): void {
    const left = this.pace.timeLeft(this.loop.now());
    if (left <= 0) return this.awaitTurn();
    if (this.isTimerSet) return;
    this.isTimerSet = true;
    this.loop.after(Math.ceil(left), () => {
      this.isTimerSet = false;
      this.awaitTurn();
    });
  }
}
