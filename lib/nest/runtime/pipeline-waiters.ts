import { listen, unlisten } from '../../core/cancellation/caller-signal.js';
import { configError } from '../../core/errors.js';
import { clearTimeout, setTimeout } from '../../core/time/real-timers.js';

/** Long enough for a slow options factory; short enough that a circular wait is reported. */
const PATIENCE = 30_000;

/** Lets a call that comes while providers are still being built wait for its pipeline. */
export class PipelineWaiters {
  private readonly rechecks = new Set<() => void>();
  private failure: { error: unknown } | undefined;

  until(isReady: () => boolean, path: string, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const finish = (settle: () => void): void => {
        clearTimeout(timer);
        this.rechecks.delete(recheck);
        if (signal) unlisten(signal, onAbort);
        settle();
      };
      const onAbort = { abort: (reason: unknown) => finish(() => reject(reason)) };
      const recheck = (): void => {
        const { failure } = this;
        if (failure) finish(() => reject(failure.error));
        else if (isReady()) finish(resolve);
      };
      const message = `its pipeline was not registered within ${PATIENCE / 1000} s. Check whether an options factory calls this method: it cannot use a pipeline that the same factory defines.`;
      const timer = setTimeout(() => finish(() => reject(configError(path, message))), PATIENCE);
      this.rechecks.add(recheck);
      if (signal) listen(signal, onAbort);
      recheck();
    });
  }

  progressed(): void {
    for (const recheck of this.rechecks) recheck();
  }

  failed(error: unknown): void {
    this.failure = { error };
    this.progressed();
  }
}
