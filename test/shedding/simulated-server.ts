import { seededRandom } from '../../lib/core/util/random.js';
import type { EventLoop } from '../../lib/shedding/event-loop.js';
import { RequestQueue } from '../../lib/shedding/request-queue.js';

/** Node's event loop on a fake clock: it reads sockets, runs immediates, and then the timers that are due. */
export class SimulatedLoop implements EventLoop {
  callbacks = 0;
  private time = 0;
  private idle = 0;
  private immediates: (() => void)[] = [];
  private timers: { at: number; callback: () => void }[] = [];

  now = () => this.time;
  idleTime = () => this.idle;

  afterTurn(callback: () => void) {
    this.callbacks++;
    this.immediates.push(callback);
  }

  after(ms: number, callback: () => void) {
    this.callbacks++;
    this.timer(ms, callback);
  }

  /** A timer of the application's, which does not count among the queue's `callbacks`. */
  timer(ms: number, callback: () => void) {
    const at = this.time + Math.max(1, ms);
    this.timers.splice(this.timers.findLastIndex((it) => it.at <= at) + 1, 0, { at, callback });
  }

  work(ms: number) {
    this.time += ms;
  }

  /** @param nextIo When a socket will next have something to read. */
  turn(nextIo = Infinity, poll = () => {}) {
    const wakeAt = Math.min(nextIo, this.timers[0]?.at ?? Infinity);
    if (this.immediates.length === 0 && wakeAt > this.time && wakeAt < Infinity) {
      this.idle += wakeAt - this.time;
      this.time = wakeAt;
    }
    poll();
    for (const callback of this.immediates.splice(0)) callback();
    const now = this.time;
    while (this.timers[0] && this.timers[0].at <= now) this.timers.shift()!.callback();
    this.work(0.005);
  }

  get isDone() {
    return this.immediates.length + this.timers.length === 0;
  }

  runToEnd() {
    while (!this.isDone) this.turn();
  }
}

export interface Scenario {
  seed: number;
  /** The milliseconds of CPU that a request needs, spread over this many steps. */
  cpu: number;
  steps?: number;
  /** What it awaits before each step. */
  io?: number;
  newConnections?: boolean;
  /** Loads are multiples of capacity. */
  phases: { load: number; ms: number }[];
  criticalLoad?: number;
  disturb?: (loop: SimulatedLoop, end: number) => void;
}

/** What reading a request, or refusing it, costs beside serving it. */
const OVERHEAD = 0.005;

/** Runs Poisson arrivals through a queue. For each phase, gives what came of its requests. */
export function simulate(scenario: Scenario) {
  const { cpu, steps = 1, io = 0, newConnections = false, criticalLoad = 0.4 } = scenario;
  const random = seededRandom(scenario.seed);
  const loop = new SimulatedLoop();
  const queue = new RequestQueue(loop, 500);
  let end = 0;
  const requests = scenario.phases.flatMap(({ load, ms }, phase) => {
    const all = [];
    let at = end;
    for (end += ms; (at -= (Math.log(1 - random()) * cpu) / load) < end;) {
      all.push({ at, phase, isCritical: random() < criticalLoad / load, outcome: '', took: 0 });
    }
    return all;
  });
  scenario.disturb?.(loop, end);

  type Request = (typeof requests)[number];
  const serve = (request: Request, left = steps) => {
    if (left === 0)
      return Object.assign(request, { outcome: 'served', took: loop.now() - request.at });
    const step = () => {
      loop.work(cpu / steps);
      serve(request, left - 1);
    };
    return io ? loop.timer(io * (0.5 + random()), step) : step();
  };
  const read = (request: Request) => {
    loop.work(cpu * OVERHEAD);
    if (queue.tryEnter()) return serve(request);
    queue.park({
      rank: request.isCritical ? 0 : 2,
      hasLeft: () => false,
      admit: () => serve(request),
      refuse: () => (request.outcome = 'refused'),
      drop: () => {},
    });
  };

  let next = 0;
  let accepted: Request | undefined;
  const poll = () => {
    const now = loop.now();
    const ready = accepted ? [accepted] : [];
    accepted = undefined;
    const hasArrived = () => (requests[next]?.at ?? Infinity) <= now;
    if (!newConnections) while (hasArrived()) ready.push(requests[next++]!);
    else if (hasArrived()) {
      accepted = requests[next++];
      queue.noteConnection();
    }
    ready.forEach(read);
  };
  while (next < requests.length || accepted || !loop.isDone)
    loop.turn(accepted ? 0 : requests[next]?.at, poll);

  const inTime = ({ outcome, took }: Request) => outcome === 'served' && took <= 1000 + io * steps;
  const share = (some: Request[], test: (request: Request) => boolean) =>
    some.filter(test).length / some.length;
  const phases = scenario.phases.map(({ ms }, phase) => {
    const own = requests.filter((it) => it.phase === phase);
    return {
      /** Those that still wait at the phase's end are served in the next half second. */
      goodput: (own.filter(inTime).length * cpu) / (ms + 500),
      critical: share(
        own.filter((it) => it.isCritical),
        inTime,
      ),
      refused: share(own, (it) => it.outcome === 'refused'),
    };
  });
  return { phases, requests: requests.length, callbacks: loop.callbacks };
}
