// Steers the application under load. It goes by the count of calls, so a slow machine misses nothing.
import { ResilienceControl, ResilienceEvents } from 'nestjs-resilience-pipelines';
import { SLOTS } from './application.js';
import { count, fail } from './ledger.js';

const CYCLE = 20_000;

export class Operator {
  /** By pipeline. A call that starts while one `holds` must not run until it no longer does. */
  isolations = {};
  idle = Promise.resolve();

  constructor(app) {
    const control = app.get(ResilienceControl);
    const { events$ } = app.get(ResilienceEvents);
    let subscription;
    const isolate = async (name) => {
      await control.isolate(name);
      this.isolations[name] = { holds: true };
    };
    const close = (name) => {
      if (this.isolations[name]) this.isolations[name].holds = false;
      return control.close(name);
    };
    const reload = async (round) => {
      await control.update('standard', { retry: { delay: round % 3 } });
      await control.update('tenants', { rateLimiter: { permitLimit: 100 + round } });
      await control.update('everything', { cache: { ttl: 5 + (round % 5) } });
      // The same limits with other queues: permits in use must stay counted.
      for (const name of ['narrow', 'sharedNarrow'])
        await control.update(name, { bulkhead: { permitLimit: SLOTS, queueLimit: round % 3 } });
      for (const name of ['limited', 'sharedLimited'])
        await control.update(name, { rateLimiter: { queueLimit: round % 3 } });
    };
    this.steps = new Map([
      // Calls take another path while someone listens, so someone does for a part of each cycle.
      [1_000, () => (subscription = events$.subscribe(({ name }) => count(name)))],
      [2_000, reload],
      [4_000, () => subscription.unsubscribe()],
      [6_000, () => isolate('standard')],
      [6_600, () => close('standard')],
      [8_000, () => isolate('shared')],
      [9_000, () => close('shared')],
      [11_000, () => control.setChaos('standard', { enabled: true }, { duration: '1h' })],
      [12_500, () => control.stopChaos()],
      [13_000, () => control.resumeChaos()],
      [14_000, () => control.reset('standard')],
      // Outlasts the run, so closing the application has to clear its timer.
      [15_000, () => control.setChaos('hedged', { fault: true }, { duration: '1h' })],
    ]);
  }

  /** Takes the step, if any, that is due at this call. */
  before(id) {
    const step = this.steps.get(id % CYCLE);
    if (!step) return;
    this.idle = this.idle
      .then(() => step(Math.floor(id / CYCLE)))
      .catch((error) => fail('a control action was refused', error));
  }

  inOutage(id) {
    return id % CYCLE >= 17_000 && id % CYCLE < 17_600;
  }
}
