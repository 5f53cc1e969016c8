import net from 'node:net';
import tls from 'node:tls';
import type { RedisOptions } from 'ioredis';
import { StoreUnavailable } from '../core/store/store.js';
import { warnOfMissingPart } from '../core/util/missing-part.js';

/**
 * Laid over the user's options, which keep the address, credentials and TLS. Nothing is queued,
 * resent or reconnected by ioredis: its retry timers would hold an idle process open.
 */
const OWN_OPTIONS = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  retryStrategy: () => null,
  sentinelRetryStrategy: () => null,
  failoverDetector: false,
  reconnectOnError: null,
  // The probe shows whether Redis is ready.
  enableReadyCheck: false,
  enableAutoPipelining: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  disconnectTimeout: 0,
  // The client's key prefix is part of ours, so that channels carry it too.
  keyPrefix: '',
  stringNumbers: false,
  replyMapping: 'legacy',
  himportFieldsets: undefined,
  maintNotifications: 'disabled',
} satisfies RedisOptions;

/** What may be wrong if a server drops a new connection at each stage, without saying why. */
const HINTS = {
  plain: 'the server may expect TLS',
  handshake: 'in the TLS handshake: this may not be a TLS port',
  // Under TLS 1.3, the server judges a client's certificate after the handshake.
  secure: 'the server may expect a client certificate',
};

type ConnectorClass = NonNullable<RedisOptions['Connector']>;
type Connector = Pick<InstanceType<ConnectorClass>, 'check' | 'connect' | 'disconnect'>;

/**
 * Opens the sockets for copies of the user's client, including the copies that ioredis makes for
 * itself. Left to ioredis, a socket holds the process open, and has a listener for its first error
 * only. A failed TLS handshake can raise two, and the second would end the process.
 */
export class Dialer {
  closed = false;
  private readonly sockets = new Set<net.Socket>();
  private hasDialed = false;
  private cause: Error | undefined = undefined;
  /** How far the newest connection has come, until the server first answers on it. */
  private stage: keyof typeof HINTS | undefined = undefined;

  /** Options for a copy of a client that has the given ones. */
  options({ Connector }: Pick<RedisOptions, 'Connector'> = {}) {
    const create = (options: RedisOptions): Connector =>
      this.connector(options, Connector && new Connector(options));
    // ioredis calls it with `new`, which an arrow function does not allow.
    function OwnConnector(options: RedisOptions): Connector {
      return create(options);
    }
    return { ...OWN_OPTIONS, Connector: OwnConnector as unknown as ConnectorClass };
  }

  /** Keeps the first error, since ioredis goes on to report only "Connection is closed". */
  readonly remember = (error: Error): void => {
    // A host name with several addresses fails with an error for each, and no message of its own.
    this.cause ??= error instanceof AggregateError ? (error.errors[0] as Error) : error;
  };

  /** Call it after a success, so that earlier errors are not blamed for a later failure. */
  forget(): void {
    this.cause = this.stage = undefined;
  }

  /** Call it when Redis has answered, which it can only have done through one of these sockets. */
  checkUsed(): void {
    if (this.hasDialed) return;
    warnOfMissingPart(
      "The Redis client's Connector option",
      "the store's sockets hold the process open, and a failed TLS handshake may end it",
    );
  }

  /**
   * The real cause of a failure that showed as `symptom`. For TLS that is the authority, an expiry,
   * the host name, the client's certificate, or TLS on only one side.
   */
  explain(symptom: unknown): unknown {
    // An error from Redis itself says what is wrong.
    if (symptom instanceof Error && symptom.name === 'ReplyError') return symptom;
    const error = this.cause ?? symptom;
    if (!(error instanceof Error) || !this.stage) return error;
    const dropped = /ECONNRESET|EPIPE|closed|disconnected/.test(error.message);
    // A plain port may take the start of a handshake for half a command, and wait for the rest.
    const ignored = this.stage === 'handshake' && error instanceof StoreUnavailable;
    if (!dropped && !ignored) return error;
    return new Error(`${error.message} (${HINTS[this.stage]})`, { cause: error });
  }

  close(): void {
    this.closed = true;
    for (const socket of this.sockets) socket.destroy();
  }

  private connector(options: RedisOptions, custom: Connector | undefined): Connector {
    let socket: net.Socket | undefined;
    return {
      check: () => true,
      connect: async (emit) => {
        socket = custom ? await custom.connect(emit) : this.dial(options);
        this.adopt(socket);
        return socket;
      },
      disconnect: () => {
        socket?.destroy();
        custom?.disconnect();
      },
    };
  }

  private dial({ path, host, port, family, tls: secure }: RedisOptions): net.Socket {
    const address = (path ? { path } : { host, port, family }) as net.TcpNetConnectOpts;
    const socket = secure
      ? tls.connect({ ...address, ...(secure as object) })
      : net.connect(address);
    return socket
      .once('connect', () => (this.stage = secure ? 'handshake' : 'plain'))
      .once('secureConnect', () => (this.stage = 'secure'))
      .once('data', () => (this.stage = undefined));
  }

  private adopt(socket: net.Socket): void {
    this.hasDialed = true;
    this.sockets.add(socket);
    socket.on('error', this.remember).once('close', () => this.sockets.delete(socket));
    // Only the deadline timer of a pending request keeps the process alive.
    socket.unref();
    if (this.closed) socket.destroy();
  }
}
