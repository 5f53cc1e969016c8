import { running } from './config.js';

/** An application on a fake clock, with propagation on unless the options say otherwise. */
export async function nesting(pipelines, options = {}, providers = []) {
  const app = await running({ pipelines, propagation: true, ...options }, providers);
  const { clock } = app;
  return {
    ...app,
    run: (name: string, work, callOptions?) => app.get(name).execute(work, callOptions),
    sleep: (ms: number) => new Promise<void>((done) => clock.schedule(done, ms)),
    /** What the promise has come to after so much time: a result, an error or `'pending'`. */
    async after(ms: number | string, promise: Promise<unknown>) {
      let state: unknown = 'pending';
      const note = (value) => void (state = value);
      promise.then(note, note);
      await clock.advance(ms);
      return state;
    },
  };
}

/** Work that fails, and counts how often it has run. */
export function failing(make: () => unknown = () => new Error('down')) {
  const work = () => {
    work.runs++;
    return Promise.reject(make());
  };
  work.runs = 0;
  return work;
}
