// Runs precompiled files. This file is itself loaded by Jest, so each spec has modules of its own,
// and `jest.resetModules` renews them.
// eslint-disable-next-line @typescript-eslint/no-require-imports
const { createRequire } = require('node:module');

const modules = new Map();

function load(file) {
  if (modules.has(file)) return modules.get(file).exports;
  const { script, resolve } = globalThis.precompiled(file);
  const module = { exports: {} };
  const requireFromFile = (name) => {
    const found = resolve(name);
    return found ? load(found) : createRequire(file)(name);
  };
  modules.set(file, module);
  try {
    script.runInContext(globalThis).call(module.exports, module, module.exports, requireFromFile);
  } catch (error) {
    modules.delete(file);
    throw error;
  }
  return module.exports;
}

module.exports = load;
