import * as z from 'zod';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { Duration } from '../../core/time/duration.js';
import { isObject, isPlainObject } from '../../core/util/values.js';
import type { ChaosGenerator, ChaosOptions } from './chaos.options.js';
import { DEFAULT_WEIGHT } from './weighted.js';

const enabled = z.union([field.flag, field.callback<ChaosGenerator<boolean>>()]);
const injectionRate = z.union([field.ratio, field.callback<ChaosGenerator<number>>()]);
const trigger = { enabled: enabled.optional(), injectionRate: injectionRate.optional() };

const onLatencyInjected = field.callback<ChaosOptions['onLatencyInjected']>().optional();
const onFaultInjected = field.callback<ChaosOptions['onFaultInjected']>().optional();
const onOutcomeInjected = field.callback<ChaosOptions['onOutcomeInjected']>().optional();
const onBehaviorInjected = field.callback<ChaosOptions['onBehaviorInjected']>().optional();
const onAnswerLost = field.callback<ChaosOptions['onAnswerLost']>().optional();

const generator = field.callback<ChaosGenerator<unknown>>();

/** A list of `{ value, weight }`, as `weighted` takes. */
function choicesOf<T>(value: z.ZodType<T>) {
  const choice = section(
    { value: value.optional(), weight: field.numberFrom(0).default(DEFAULT_WEIGHT) },
    {
      check: (settings) =>
        'value' in settings
          ? undefined
          : { key: 'value', message: 'is required: what to inject', isOmission: true },
    },
  );
  return field.listOf(choice).optional();
}

/** A bare list stands for `choices`, and any other bare value for the option `key`. */
const choicesOr = (key: string) => (value: unknown) =>
  Array.isArray(value) ? { choices: value } : { [key]: value };

const delay = z.union([field.delay, field.callback<ChaosGenerator<Duration | undefined>>()]);

const latency = section(
  { ...trigger, delay: delay.default(30_000), choices: choicesOf(delay), onLatencyInjected },
  { shorthand: choicesOr('delay'), alternatives: [['delay'], ['choices']] },
);

const faultFields = {
  message: field.text.optional(),
  code: field.text.optional(),
  status: field.integerFrom(400, 599).optional(),
};

const isInstance = (value: unknown): boolean =>
  isObject(value) && !isPlainObject(value) && !Array.isArray(value);

const error = z.union([
  field.passing<object>(isInstance, 'an error').meta(field.CODE_ONLY),
  generator,
  section(faultFields),
]);

const fault = section(
  {
    ...trigger,
    ...faultFields,
    error: error.optional(),
    choices: choicesOf(error),
    onFaultInjected,
  },
  {
    shorthand: choicesOr('error'),
    alternatives: [Object.keys(faultFields), ['error'], ['choices']],
  },
);

const outcome = section(
  {
    ...trigger,
    result: field.anything.optional(),
    choices: choicesOf(field.anything),
    onOutcomeInjected,
  },
  {
    shorthand: (value) =>
      typeof value === 'function' || Array.isArray(value) ? choicesOr('result')(value) : value,
    alternatives: [['result'], ['choices']],
    check: (settings) =>
      'result' in settings || settings.choices
        ? undefined
        : { key: 'result', message: 'is required: the result to inject', isOmission: true },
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
  lostAnswer: section({ ...trigger, onAnswerLost }),
  randomizer: field.callback<ChaosOptions['randomizer']>().optional(),
  onLatencyInjected,
  onFaultInjected,
  onOutcomeInjected,
  onBehaviorInjected,
  onAnswerLost,
});

export type ChaosSettings = SettingsOf<typeof chaosSchema>;
