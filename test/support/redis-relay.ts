import { once } from 'node:events';
import net from 'node:net';

/** Gives a way to put a port in front of a server on loopback, until the test ends. */
export function useRedisRelays() {
  const closers: (() => void)[] = [];
  afterEach(() => closers.splice(0).forEach((close) => close()));

  return async (target: { host: string; port: number }) => {
    const sockets = new Set<net.Socket>();
    let isCut = false;
    const server = net.createServer({ noDelay: true }, (near) => {
      if (isCut) return void near.destroy();
      const { host, port } = relay.target;
      const far = net.connect({ host, port, noDelay: true });
      for (const [from, to] of [
        [near, far],
        [far, near],
      ]) {
        from.on('data', (data) => setTimeout(() => to.write(data), relay.roundTrip / 2));
        from.on('error', () => {}).on('close', () => to.destroy());
        sockets.add(from);
      }
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    closers.push(() => {
      relay.cut(true);
      server.close();
    });
    const relay = {
      host: '127.0.0.1',
      port: (server.address() as net.AddressInfo).port,
      /** Where new connections go, as after a change in DNS. */
      target,
      /** Milliseconds that it adds. */
      roundTrip: 0,
      /** While cut, it drops every connection. */
      cut(value: boolean) {
        isCut = value;
        if (value) for (const socket of sockets) socket.destroy();
      },
    };
    return relay;
  };
}
