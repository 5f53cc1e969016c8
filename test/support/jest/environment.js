import asyncHooks from 'node:async_hooks';
import vm from 'node:vm';
import { ModernFakeTimers } from '@jest/fake-timers';
import { ModuleMocker } from 'jest-mock';
import { installCommonGlobals } from 'jest-util';
import { precompiled } from './precompiled.js';

// Before Node 24, a storage slows every promise of the process until it is disabled. Each spec
// leaves at least one behind, so the environment keeps a list.
const storages = new Set();
asyncHooks.AsyncLocalStorage = class AsyncLocalStorage extends asyncHooks.AsyncLocalStorage {
  constructor(...args) {
    super(...args);
    storages.add(this);
  }
};

/** Gives a context Node's globals, such as `fetch`. Each is read on first use, as many load code. */
function addNodeGlobals(global) {
  for (const name of Object.getOwnPropertyNames(globalThis)) {
    if (Object.hasOwn(global, name)) continue;
    const { enumerable } = Object.getOwnPropertyDescriptor(globalThis, name);
    const define = (property) =>
      Object.defineProperty(global, name, { ...property, enumerable, configurable: true });
    const set = (value) => define({ value, writable: true });
    define({ set, get: () => set(globalThis[name])[name] });
  }
  // Node's own functions return these two, and `instanceof` must know them.
  Object.assign(global, { global, ArrayBuffer, Uint8Array });
  global.Symbol.dispose ??= Symbol.dispose;
  global.Symbol.asyncDispose ??= Symbol.asyncDispose;
}

/**
 * A new context for each spec, as in Jest's `node` environment, but with an ordinary global object.
 * There, every use of `Math` or `Promise` goes through a proxy, which makes a simulation crawl.
 */
export default class Environment {
  constructor({ projectConfig: config }) {
    const global = vm.createContext(vm.constants.DONT_CONTEXTIFY);
    addNodeGlobals(global);
    installCommonGlobals(global, config.globals, 'off');
    global.Error.stackTraceLimit = 100;
    // For load.cjs.
    global.precompiled = (file) => precompiled(file, config.cacheDirectory);

    this.global = this.context = global;
    this.moduleMocker = new ModuleMocker(global);
    this.fakeTimersModern = new ModernFakeTimers({ config, global });
  }

  async setup() {}

  async teardown() {
    this.fakeTimersModern?.dispose();
    this.context = this.fakeTimersModern = null;
    for (const storage of storages) storage.disable();
    storages.clear();
  }

  exportConditions() {
    return ['node', 'node-addons'];
  }

  getVmContext() {
    return this.context;
  }
}
