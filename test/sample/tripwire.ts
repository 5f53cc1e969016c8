import { once } from 'node:events';
import net from 'node:net';

/** `before`: the server never gets the request. `after`: it has answered, but nobody hears. */
export type When = 'before' | 'after';

/** Holds a connection still. Nothing more passes on it, unless `release` is called. */
export interface Caught {
  release(): void;
  cut(): void;
}

/** Ports in front of servers on loopback, which can stop a client at a chosen request. */
export class Tripwire {
  private trap?: { when: When; request: RegExp; resolve: (caught: Caught) => void };
  private readonly servers: net.Server[] = [];
  private readonly sockets = new Set<net.Socket>();

  /** Gives the URL that reaches the same server through the tripwire. */
  async across(target: string): Promise<string> {
    const url = new URL(target);
    const port = Number(url.port);
    const server = net.createServer({ noDelay: true }, (near) =>
      this.join(near, net.connect({ host: '127.0.0.1', port, noDelay: true })),
    );
    this.servers.push(server);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    url.port = String((server.address() as net.AddressInfo).port);
    return url.href.replace(/\/$/, '');
  }

  /** Catches the next request whose bytes match. */
  catch(when: When, request: RegExp): Promise<Caught> {
    return new Promise((resolve) => (this.trap = { when, request, resolve }));
  }

  close(): void {
    for (const server of this.servers) server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private join(near: net.Socket, far: net.Socket): void {
    let held: (() => void)[] | undefined;
    let awaitingAnswer: ((caught: Caught) => void) | undefined;
    const hold = (): Caught => {
      const writes = (held = []);
      const release = () => {
        held = undefined;
        for (const write of writes) write();
      };
      return { release, cut: () => near.destroy() };
    };
    const pass = (to: net.Socket, data: Buffer) =>
      held ? held.push(() => to.write(data)) : to.write(data);

    near.on('data', (data: Buffer) => {
      const { trap } = this;
      if (trap?.request.test(data.toString('latin1'))) {
        this.trap = undefined;
        if (trap.when === 'before') trap.resolve(hold());
        else awaitingAnswer = trap.resolve;
      }
      pass(far, data);
    });
    far.on('data', (data: Buffer) => {
      awaitingAnswer?.(hold());
      awaitingAnswer = undefined;
      pass(near, data);
    });
    for (const [one, other] of [
      [near, far],
      [far, near],
    ]) {
      this.sockets.add(one);
      one.on('error', () => {});
      one.on('close', () => {
        this.sockets.delete(one);
        other.destroySoon();
      });
    }
  }
}
