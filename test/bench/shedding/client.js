import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { serve } from '../support/processes.js';

/** An answer counts within this time. Then the client closes its connection. */
const PATIENCE = 1000;

const buffer = Buffer.alloc(4096);

/** It parses no HTTP and uses no stream, so that it costs far less than the server. */
class Connection {
  #received = '';
  #answer = () => {};

  constructor(port) {
    const onread = { buffer, callback: (length) => this.#read(buffer.latin1Slice(0, length)) };
    this.socket = net.connect({ host: '127.0.0.1', port, noDelay: true, onread });
    this.socket.on('error', () => this.#answer('failed'));
  }

  #read(text) {
    this.#received += text;
    if (!this.#received.endsWith('}')) return;
    const status = this.#received.slice(9, 12);
    this.#received = '';
    this.#answer(status === '200' ? 'served' : status === '503' ? 'refused' : 'failed');
  }

  get(path) {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, PATIENCE, 'late');
      this.#answer = (outcome) => {
        clearTimeout(timer);
        resolve(outcome);
      };
      this.socket.write(`GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
    });
  }
}

/** The same arrivals for each contender. */
function seeded(seed) {
  return () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
}

await serve(async ({ port }) => {
  const pool = [];

  async function request(path, isKept) {
    const connection = (isKept && pool.pop()) || new Connection(port);
    const outcome = await connection.get(path);
    if (isKept && (outcome === 'served' || outcome === 'refused')) pool.push(connection);
    else connection.socket.destroy();
    return outcome;
  }

  return {
    async connect(count) {
      while (pool.length < count) {
        pool.push(new Connection(port));
        await once(pool.at(-1).socket, 'connect');
        await sleep(0);
      }
    },

    /** Requests a second, from clients that each wait for their answer. */
    async saturate({ work, clients, ms, isKept = true }) {
      const start = performance.now();
      let served = 0;
      const client = async () => {
        while (performance.now() - start < ms)
          if ((await request(`/normal/${work}`, isKept)) === 'served') served++;
      };
      await Promise.all(Array.from({ length: clients }, client));
      return (served / (performance.now() - start)) * 1000;
    },

    /** Poisson arrivals that wait for no answer. Gives each phase's outcomes, by priority. */
    async arrive({ work, isKept = true, phases }) {
      const random = seeded(20_260);
      const answers = [];
      const results = [];
      let due = performance.now();
      for (const { rate, criticalRate, ms } of phases) {
        const tally = () => ({ sent: 0, served: 0, refused: 0, late: 0, failed: 0 });
        const result = { critical: tally(), normal: tally() };
        results.push(result);
        for (const end = due + ms; due < end; due -= (Math.log(random()) / rate) * 1000) {
          if (due > performance.now()) await sleep(due - performance.now());
          const priority = random() < criticalRate / rate ? 'critical' : 'normal';
          result[priority].sent++;
          const outcome = request(`/${priority}/${work}`, isKept);
          answers.push(outcome.then((it) => result[priority][it]++));
        }
      }
      await Promise.all(answers);
      return results;
    },
  };
});
