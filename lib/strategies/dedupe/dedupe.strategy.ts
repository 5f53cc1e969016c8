import { SharedRun } from '../../core/cancellation/shared-run.js';
import type { Context } from '../../core/context.js';
import type { Host } from '../../core/host.js';
import { CallKeys } from '../../core/results/call-keys.js';
import { isStreamableFile, retain } from '../../core/results/release.js';
import { versionOf } from '../../core/results/versions.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import type { DedupeSettings } from './dedupe.options.js';

/** The runs whose result, a `StreamableFile`, one caller has been given. It can be sent only once. */
const fileTaken = new WeakSet<SharedRun>();

export class Dedupe implements StrategyInstance {
  private readonly runs: Map<string, SharedRun>;
  private readonly keys: CallKeys;

  constructor(
    private readonly settings: DedupeSettings,
    host: Host,
    previous: Dedupe | undefined,
  ) {
    this.keys = new CallKeys('dedupe', settings.key, host, { partitioned: settings.partitioned });
    const hasSameKeys = previous && previous.settings.key === settings.key;
    this.runs = hasSameKeys ? previous.runs : new Map<string, SharedRun>();
  }

  execute(next: Next, context: Context): Promise<unknown> {
    return this.keys.withKey(context, async (callKey) => {
      const key = callKey + versionOf(context);
      const running = this.runs.get(key);
      if (running?.isAround(context)) return next(context);
      const run = running ?? this.start(key, next, context);
      const result = await run.join(context);
      if (!isStreamableFile(result)) return result;
      if (fileTaken.has(run)) return next(context);
      fileTaken.add(run);
      return result;
    });
  }

  /** For a dedupe that no cache tells of evictions. Callers that have joined a run stay with it. */
  forgetRuns(): void {
    this.runs.clear();
  }

  private start(key: string, next: Next, context: Context): SharedRun {
    const check = (result: unknown, callers: number): unknown => {
      if (isStreamableFile(result)) return result;
      this.keys.check(result);
      return callers > 1 ? retain(result) : result;
    };
    let run: SharedRun | undefined = undefined;
    const forget = (): void => void (this.runs.get(key) === run && this.runs.delete(key));
    run = new SharedRun(next, context, check, forget);
    this.runs.set(key, run);
    return run;
  }
}
