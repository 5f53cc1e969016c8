import vm from 'node:vm';
import { ModernFakeTimers } from '@jest/fake-timers';
import { ModuleMocker } from 'jest-mock';
import { installCommonGlobals } from 'jest-util';
import { precompiled } from './precompiled.js';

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
  }

  exportConditions() {
    return ['node', 'node-addons'];
  }

  getVmContext() {
    return this.context;
  }
}
