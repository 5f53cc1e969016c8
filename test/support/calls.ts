import { jest } from '@jest/globals';
import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { FakeClock } from './clock.js';

export const boom = new Error('boom');
export const fail = () => Promise.reject(boom);
export const hang = () => new Promise(() => {});
export const errorWith = (fields) => Object.assign(new Error('failed'), fields);
export const disposable = () => ({ [Symbol.dispose]: jest.fn() });
export const disposals = (value) => value[Object.getOwnPropertySymbols(value)[0]].mock.calls.length;
export const thrower = (error) => () => {
  throw error;
};

/** A pipeline on a fake clock. `events(name)` gives what it has published under that name. */
export function setUp(definition, options = {}) {
  const clock = new FakeClock();
  const heard = [];
  const onEvent = (event) => heard.push(event);
  const pipeline = createPipeline(definition, { name: 'shop', clock, onEvent, ...options });
  const events = (name?) => heard.filter((event) => !name || event.name === name);
  /** Work that gives `result` after `ms`, whatever its signal says. */
  const after = (ms, result?) => () =>
    new Promise((resolve) => clock.schedule(() => resolve(result), ms));
  return { pipeline, clock, events, after };
}

/** Work that takes each step in turn, and repeats the last. An error is thrown, a function called. */
export function script(...steps) {
  let index = 0;
  return jest.fn((context) => {
    const step = steps[Math.min(index++, steps.length - 1)];
    if (step instanceof Error) throw step;
    return typeof step === 'function' ? step(context) : step;
  });
}

/** Starts a call. `outcome` is undefined until the call ends. */
export function start(pipeline, work, options?) {
  const call = { outcome: undefined };
  void pipeline.executeOutcome(work, options).then((outcome) => (call.outcome = outcome));
  return call;
}

export async function errorOf(pipeline, work, options?) {
  const outcome = await pipeline.executeOutcome(work, options);
  if (outcome.ok) throw new Error(`The call succeeded with ${outcome.result}`);
  return outcome.error;
}
