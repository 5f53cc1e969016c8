import type { z } from 'zod';
import type { Host } from './host.js';
import type { CheckedStrategy, StrategyInstance } from './strategy.js';

/** Options that every strategy takes. */
export interface StrategyOptions {
  /** Names the strategy in events, logs and metrics. @default its type, such as 'Retry' */
  name?: string;
}

/** How one key of a definition becomes a strategy. */
export interface StrategyType<Settings extends StrategyOptions = StrategyOptions> {
  /** Turns options as users write them into settings: checked, complete, and in milliseconds. */
  readonly schema: z.ZodType<Settings | undefined>;
  build(settings: Settings): CheckedStrategy;
}

export function strategyType<
  Settings extends StrategyOptions,
  Instance extends StrategyInstance,
>(spec: {
  kind: string;
  name: string;
  schema: z.ZodType<Settings | undefined>;
  partitioned?: (settings: Settings) => boolean;
  create: (settings: Settings, host: Host, previous: Instance | undefined) => Instance;
}): StrategyType<Settings> {
  return {
    schema: spec.schema,
    build: (settings): CheckedStrategy<Instance> => ({
      kind: spec.kind,
      name: settings.name ?? spec.name,
      options: settings,
      partitioned: spec.partitioned?.(settings) ?? false,
      create: (host, previous) => spec.create(settings, host, previous),
    }),
  };
}
