import { Injectable } from '@nestjs/common';
import { ClientProxy, type ReadPacket } from '@nestjs/microservices';
import { postJson } from '../fetch-json.js';
import { FakeBroker } from '../upstreams/fake-inboxes.js';

/** A transport for the fake broker, so that the shop needs no Kafka or RabbitMQ to start. */
@Injectable()
export class BrokerClient extends ClientProxy {
  constructor(private readonly upstream: FakeBroker) {
    super();
  }

  connect(): Promise<void> {
    return Promise.resolve();
  }

  close(): void {}

  unwrap<T>(): T {
    return this.upstream as T;
  }

  protected dispatchEvent<T>(packet: ReadPacket<{ eventId: string }>): Promise<T> {
    const once = { idempotencyKey: packet.data.eventId };
    return postJson(`${this.upstream.url}/messages`, packet, once);
  }

  protected publish(): never {
    throw new Error('This broker carries events only: use emit(), not send()');
  }
}
