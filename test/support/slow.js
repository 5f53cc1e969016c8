import fs from 'node:fs';
import path from 'node:path';

/** What it takes to run another program, or to let real time pass. */
const SLOW_IMPORTS = [
  /^(node:)?(child_process|worker_threads)$/,
  /^(node:)?timers\/promises$/,
  /^(playwright-core|typescript)$/,
  // It is a whole PostgreSQL, which takes seconds to start.
  /^@electric-sql\/pglite$/,
  // The shop runs on the system's clock.
  /\/sample-app\/src\/shop\.js$/,
];
/** It sleeps only between looks at something that is already on its way. */
const UNTIL = path.join(import.meta.dirname, 'until.ts');
const IMPORT = /^(?:import|export) (?!type )(?:[^;'"]* from )?'([^']+)';/gm;

/** Whether a spec has one of those imports, itself or through the helpers that it imports. */
export function isSlow(spec) {
  // These wait for real clients' sockets and timeouts.
  if (['clients', 'http'].includes(path.basename(path.dirname(spec)))) return true;
  const files = new Set([spec]);
  for (const file of files) {
    for (const [, name] of fs.readFileSync(file, 'utf8').matchAll(IMPORT)) {
      if (SLOW_IMPORTS.some((slow) => slow.test(name))) return true;
      if (!name.startsWith('.') || /\/(lib|sample-app)\//.test(name)) continue;
      const script = path.resolve(path.dirname(file), name);
      const helper = [script.replace(/\.js$/, '.ts'), script].find(fs.existsSync);
      if (helper && helper !== UNTIL) files.add(helper);
    }
  }
  return false;
}
