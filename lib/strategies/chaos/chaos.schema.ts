import { z } from 'zod';
import type { Duration } from '../../core/duration.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import { isObject } from '../../core/values.js';
import type { ChaosGenerator, ChaosOptions } from './chaos.options.js';

const enabled = z.union([field.flag, field.callback<ChaosGenerator<boolean>>()]);
const injectionRate = z.union([field.ratio, field.callback<ChaosGenerator<number>>()]);
const trigger = { enabled: enabled.optional(), injectionRate: injectionRate.optional() };

const onLatencyInjected = field.callback<ChaosOptions['onLatencyInjected']>().optional();
const onFaultInjected = field.callback<ChaosOptions['onFaultInjected']>().optional();
const onOutcomeInjected = field.callback<ChaosOptions['onOutcomeInjected']>().optional();
const onBehaviorInjected = field.callback<ChaosOptions['onBehaviorInjected']>().optional();

const generator = field.callback<ChaosGenerator<unknown>>();

const latency = section(
  {
    ...trigger,
    delay: z
      .union([field.delay, field.callback<ChaosGenerator<Duration | undefined>>()])
      .default(30_000),
    onLatencyInjected,
  },
  { shorthand: (delay) => ({ delay }) },
);

const fault = section(
  {
    ...trigger,
    error: z.union([z.custom<object>(isObject, 'an error'), generator]).optional(),
    onFaultInjected,
  },
  { shorthand: (error) => ({ error }) },
);

const outcome = section(
  { ...trigger, result: field.anything.optional(), onOutcomeInjected },
  {
    shorthand: (result) => (typeof result === 'function' ? { result } : result),
    check: (settings) =>
      'result' in settings
        ? undefined
        : { key: 'result', message: 'is required: the result to inject' },
  },
);

const behavior = section(
  { ...trigger, action: generator, onBehaviorInjected },
  { shorthand: (action) => ({ action }) },
);

export const chaosSchema = section({
  name: field.text.optional(),
  enabled: enabled.default(true),
  injectionRate: injectionRate.default(0.001),
  latency,
  fault,
  outcome,
  behavior,
  randomizer: field.callback<ChaosOptions['randomizer']>().optional(),
  onLatencyInjected,
  onFaultInjected,
  onOutcomeInjected,
  onBehaviorInjected,
});

export type ChaosSettings = SettingsOf<typeof chaosSchema>;
