import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { serve } from '../support/processes.js';

const BODY = '{"id":7,"status":"paid"}';

/**
 * A keep-alive connection with one request at a time. It parses no HTTP and uses no stream, so that
 * it costs far less than the server and the server is the bottleneck.
 */
async function connect({ port, headers = '' }) {
  const request = Buffer.from(`GET /payment HTTP/1.1\r\nHost: localhost\r\n${headers}\r\n`);
  let received = '';
  let answered;
  const onread = {
    buffer: Buffer.alloc(4096),
    callback(length, buffer) {
      received += buffer.latin1Slice(0, length);
      if (!received.endsWith('}')) return;
      assert.ok(received.startsWith('HTTP/1.1 200') && received.endsWith(BODY), received);
      received = '';
      answered();
    },
  };
  const socket = net.connect({ host: '127.0.0.1', port, noDelay: true, onread });
  socket.setTimeout(60_000, () => assert.fail('the server does not answer'));
  await once(socket, 'connect');

  /** Gives the number of requests answered. */
  return (until) =>
    new Promise((resolve) => {
      let requests = 0;
      answered = () => {
        requests++;
        if (performance.now() < until) socket.write(request);
        else resolve(requests);
      };
      socket.write(request);
    });
}

await serve(async ({ targets, connections }) => {
  const pool = (target) => Promise.all(Array.from({ length: connections }, () => connect(target)));
  const pools = await Promise.all(targets.map(pool));
  return {
    async load({ server, ms }) {
      const start = performance.now();
      const counts = await Promise.all(pools[server].map((run) => run(start + ms)));
      const seconds = (performance.now() - start) / 1000;
      return { requests: counts.reduce((sum, count) => sum + count), seconds };
    },
  };
});
