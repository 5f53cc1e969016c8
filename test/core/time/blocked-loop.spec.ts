import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import axios from 'axios';
import { createPipeline } from 'nestjs-resilience-pipelines/core';

// On a thread of its own, so that it can answer while the test's thread is blocked.
const SERVER = `
  const { parentPort, workerData: answered } = require('node:worker_threads');
  const server = require('node:http').createServer((request, response) => {
    parentPort.once('message', () => {
      const done = () => (Atomics.store(answered, 0, 1), Atomics.notify(answered, 0));
      if (request.url === '/silent') done();
      else response.end('ok', done);
    });
    parentPort.postMessage('asked');
  });
  server.listen(0, '127.0.0.1', () => parentPort.postMessage(server.address().port));`;

const LIMIT = 1000;

/** Makes one call, and blocks the event loop from before its answer until after its timeout. */
async function blockedCall(timeout, path, get) {
  const answered = new Int32Array(new SharedArrayBuffer(8));
  const server = new Worker(SERVER, { eval: true, execArgv: [], workerData: answered });
  try {
    const [port] = await once(server, 'message');
    const pipeline = createPipeline({ circuitBreaker: { consecutiveFailures: 1 }, timeout });
    server.once('message', () =>
      // From the loop's last phase, so that its next step is to run the timers.
      setImmediate(() => {
        server.postMessage('answer');
        Atomics.wait(answered, 0, 0, 10_000);
        Atomics.wait(answered, 1, 0, LIMIT + 100);
      }),
    );
    const { ok } = await pipeline.executeOutcome(({ signal }) =>
      get(`http://127.0.0.1:${port}${path}`, signal),
    );
    return [ok, pipeline.circuitState];
  } finally {
    await server.terminate();
  }
}

const withAxios = (url, signal) => axios.get(url, { signal, proxy: false });
const withFetch = async (url, signal) => (await fetch(url, { signal })).text();

describe('after a blocked event loop', () => {
  it.each([
    ['a fixed timeout', LIMIT, withAxios],
    ['a generated timeout', () => LIMIT, withFetch],
  ])('an answer that has arrived wins over %s', async (_, timeout, get) => {
    expect(await blockedCall(timeout, '/', get)).toEqual([true, 'closed']);
  });

  it('a call with no answer still times out', async () => {
    expect(await blockedCall(LIMIT, '/silent', withAxios)).toEqual([false, 'open']);
  });
});
