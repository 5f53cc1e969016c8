// The innermost work of a job. Nobody hands it the job's signal: it has only its own context.
import { once } from 'node:events';
import { draw, FAULT, nextTurn, sleep } from '../dependency.js';
import { count, fail } from '../ledger.js';
import { startLongLivedTimer, watch } from './leftovers.js';

export const SLOTS = 8;
/** What must be back at zero whenever the load has drained. */
export const open = { work: 0, requests: 0, 'background calls': 0 };
const inSlots = { pool: 0, sharedPool: 0 };

/** One outermost call or one HTTP request, with all the calls inside it. */
export class Job {
  runs = 0;
  isAborted = false;
  /** Some of its work rightly goes on without it. */
  hasStrays = false;
  /** Called when its work begins to wait for the abort. */
  onHang = undefined;

  /** @param endedBy What is going to abort it, if anything is. */
  constructor(seed, id, lane, endedBy) {
    Object.assign(this, { seed, id, lane, endedBy, key: `key-${id % 5}` });
    watch('a job', this, this);
  }

  get inOutage() {
    return this.id % 1000 >= 900;
  }

  draw(purpose) {
    return draw(this.seed, this.id, purpose);
  }
}

async function behave(job, { signal }, follows) {
  const lot = job.draw(8 + job.runs);
  if (job.draw(40 + job.runs) < 0.1) startLongLivedTimer();
  if (lot < 0.3 && job.endedBy && follows()) {
    // Only the job's own end gets it out of here, so an abort that is lost shows as work left open.
    job.onHang?.();
    if (!signal.aborted) await once(signal, 'abort');
    if (job.isAborted) count(`work stopped by ${job.endedBy}`);
    signal.throwIfAborted();
  }
  await (lot > 0.3 && lot < 0.32 ? sleep(10) : nextTurn());
  if (lot > 0.95 || job.inOutage) throw FAULT;
}

/**
 * @param slot The bulkhead that it runs in.
 * @param apart It is shared or detached, so the job's abort does not concern it.
 */
export async function work(job, context, { slot, apart = false } = {}) {
  const { name } = job.lane;
  const follows = () => !apart && !job.hasStrays;
  if (job.isAborted && follows()) fail('work started after its call or request was aborted', name);
  if (++job.runs > (job.lane.runs ?? 1)) fail('too many attempts', name);
  if (slot && ++inSlots[slot] > SLOTS) fail('a bulkhead let too many in', name);
  open.work++;
  try {
    await behave(job, context, follows);
    return 'done';
  } finally {
    if (job.isAborted && follows() && !context.signal.aborted)
      fail('work ran on, unaware that its call or request was aborted', name);
    if (slot) inSlots[slot]--;
    open.work--;
  }
}
