import { jest } from '@jest/globals';
import { boom, script } from './calls.js';
import { succeeds, until } from './until.js';

describe('until', () => {
  it('tries again after a falsy value or an error, and gives the first truthy value', async () => {
    const condition = script(false, boom, async () => undefined, 'ready', 'later');
    expect(await until(condition)).toBe('ready');
    expect(condition).toHaveBeenCalledTimes(4);
  });

  it.each([false, undefined, null, 0, NaN])('fails on %s, promised or not', async (value) => {
    await expect(until(() => value, 0)).rejects.toThrow(`The last try gave ${value}`);
    await expect(until(async () => value, 0)).rejects.toThrow(`The last try gave ${value}`);
  });

  it('names the condition, the time it was given and the caller', async () => {
    const queue = [];
    const waitForQueue = () => until(() => queue.length, 1);
    const error = await waitForQueue().catch((error) => error);
    expect(error.message).toBe('Did not hold within 1 ms: () => queue.length\nThe last try gave 0');
    expect(error.stack).toContain('waitForQueue');
  });

  it('goes on trying under fake timers', async () => {
    jest.useFakeTimers();
    try {
      expect(await until(script(false, 'ready'))).toBe('ready');
    } finally {
      jest.useRealTimers();
    }
  });
});

describe('succeeds', () => {
  it('holds once its step stops throwing, whatever the step gives', async () => {
    const step = script(boom, () => Promise.reject(boom), undefined);
    await until(succeeds(step));
    expect(step).toHaveBeenCalledTimes(3);
  });

  it('has until report the step and its error', async () => {
    const step = () => Promise.reject(boom);
    await expect(until(succeeds(step), 0)).rejects.toThrow(
      'Did not hold within 0 ms: () => Promise.reject(boom)\nThe last try threw boom',
    );
  });
});
