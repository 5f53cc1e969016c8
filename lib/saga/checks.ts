import { isAbortSignal } from '../core/cancellation/caller-signal.js';
import { show } from '../core/util/show.js';
import { suggest } from '../core/util/suggest.js';
import { isObject } from '../core/util/values.js';

type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];

const FUNCTION: Rule = ['a function', (value) => typeof value === 'function'];
const TEXT: Rule = ['a non-empty string', (value) => typeof value === 'string' && value !== ''];
const PIPELINE: Rule = [
  'a pipeline, such as PipelineProvider.get(name) gives',
  (value) => isObject(value) && typeof value.executeOutcome === 'function',
];
const PHASE: Rule = [
  "'run', 'undo' or 'confirm'",
  (value) => value === 'run' || value === 'undo' || value === 'confirm',
];

const SAGA_RULES = new Map<string, Rule>([
  ['name', TEXT],
  ['idempotencyKey', TEXT],
  ['signal', ['an AbortSignal', isAbortSignal]],
  ['onError', FUNCTION],
]);

const STEP_RULES = new Map<string, Rule>([
  ['run', FUNCTION],
  ['undo', FUNCTION],
  ['confirm', FUNCTION],
  ['onFailure', ["'fail' or 'ignore'", (value) => value === 'fail' || value === 'ignore']],
  ['operationKey', TEXT],
  ['pipeline', PIPELINE],
  ['undoPipeline', PIPELINE],
  ['confirmPipeline', PIPELINE],
  ['partition', ['a string', (value) => typeof value === 'string']],
  ['properties', ['a Map or an object', isObject]],
]);

export function checkSaga(body: unknown, options: unknown): void {
  check('runSaga: the first argument', body, FUNCTION);
  checkOptions('runSaga', options, SAGA_RULES);
}

export function checkStep(name: unknown, options: { run: unknown }): void {
  check("A step's name", name, TEXT);
  const where = `Step ${show(name)}`;
  checkOptions(where, options, STEP_RULES);
  check(`${where}: run`, options.run, FUNCTION);
}

export function checkStepKey(
  saga: { idempotencyKey: unknown },
  step: unknown,
  phase: unknown,
): void {
  checkOptions('stepKey', saga, SAGA_RULES);
  check('stepKey: idempotencyKey', saga.idempotencyKey, TEXT);
  check("stepKey: the step's name", step, TEXT);
  check('stepKey: the phase', phase, PHASE);
}

/** Unknown keys are refused: a misspelt `undo` would otherwise show only in an outage. */
function checkOptions(where: string, options: unknown, rules: Map<string, Rule>): void {
  check(`${where}: options`, options, ['an object', isObject]);
  for (const [key, value] of Object.entries(options as object)) {
    const rule = rules.get(key);
    if (!rule) {
      throw new TypeError(`${where}: unknown option ${show(key)}; ${suggest(key, rules.keys())}`);
    }
    if (value !== undefined) check(`${where}: ${key}`, value, rule);
  }
}

function check(what: string, value: unknown, [expected, accepts]: Rule): void {
  if (!accepts(value)) throw new TypeError(`${what} must be ${expected}, found ${show(value)}`);
}
