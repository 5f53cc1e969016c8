import { postJson } from '../fetch-json.js';
import type { OrderPlaced } from '../shipping/order-placed.js';
import type { Shipments } from '../shipping/shipments.js';

/** The form in which Nest's transports carry an event. */
export interface Packet {
  pattern: string;
  data: OrderPlaced;
}

export abstract class Broker {
  /** Resolves only once the event can no longer be lost. */
  abstract publish(packet: Packet, signal: AbortSignal): Promise<void>;
}

/** Goes through the fake broker, so that the shop needs no RabbitMQ to start. */
export class LocalBroker implements Broker {
  constructor(
    private readonly url: string,
    private readonly shipments: Shipments,
  ) {}

  async publish(packet: Packet, signal: AbortSignal): Promise<void> {
    await postJson(`${this.url}/messages`, packet, { idempotencyKey: packet.data.eventId, signal });
    // The fake keeps nothing through a crash, so the event counts as sent once it is handled.
    await this.shipments.prepare(packet.data);
  }
}
