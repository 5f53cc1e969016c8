import type { Context } from '../context.js';
import type { ResilienceEventData } from '../events/events.js';
import type { Host } from '../host.js';
import type { Next } from '../strategy.js';
import type { QueueSettings } from './queue-options.js';

interface LimitSettings extends QueueSettings {
  readonly observeOnly?: boolean | undefined;
  /** It would have a queue, if it did not only observe. */
  readonly mayQueue?: boolean;
}

/** The settings by which a limit runs. One that only observes has no queue. */
export function inEffect<Settings extends LimitSettings>(settings: Settings): Settings {
  if (!settings.observeOnly) return settings;
  return { ...settings, queueLimit: 0, mayQueue: settings.queueLimit > 0 };
}

/** Runs a call in place of refusing it. */
export function letPass(
  code: ResilienceEventData['OnWouldRefuse']['code'],
  host: Host,
  next: Next,
  context: Context,
  { mayQueue }: Partial<LimitSettings> = {},
): Promise<unknown> {
  host.emit('OnWouldRefuse', 'Warning', context, mayQueue ? { code, mayQueue } : { code });
  return next(context);
}
