/** Work that takes `ms`. It stops at an abort only if it `heeds` its signal. */
export const taking =
  (clock, ms, heeds = true) =>
  ({ signal }) =>
    new Promise((resolve, reject) => {
      const cancel = clock.schedule(() => resolve('ok'), ms);
      if (heeds) signal.addEventListener('abort', () => (cancel(), reject(signal.reason)));
    });
