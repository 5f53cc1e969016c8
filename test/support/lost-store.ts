import { once } from 'node:events';
import net from 'node:net';
import { Redis } from 'ioredis';
import { RedisStore } from 'nestjs-resilience-pipelines/redis';

/** Gives stores whose server, on loopback, hangs up on every connection. */
export function useLostStore() {
  const server = net.createServer((socket) => socket.destroy());
  beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
  afterAll(() => new Promise((resolve) => server.close(resolve)));
  return (options = {}) => {
    const { port } = server.address() as net.AddressInfo;
    return new RedisStore(new Redis({ host: '127.0.0.1', port, lazyConnect: true }), options);
  };
}
