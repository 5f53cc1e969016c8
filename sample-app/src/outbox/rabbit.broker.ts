import { randomUUID } from 'node:crypto';
import type { OnApplicationShutdown } from '@nestjs/common';
import { connect, type ChannelModel, type ConfirmChannel, type Message } from 'amqplib';
import { QUEUE } from '../shipping/order-placed.js';
import type { Broker, Packet } from './broker.js';

/** Publishes with confirms. It connects on first use, and again after any loss. */
export class RabbitBroker implements Broker, OnApplicationShutdown {
  private link?: Promise<{ connection: ChannelModel; channel: ConfirmChannel }>;
  /** The broker also confirms a message that reached no queue, just after it has returned it. */
  private readonly returned = new Set<unknown>();

  constructor(private readonly url: string) {}

  async publish(packet: Packet, signal: AbortSignal): Promise<void> {
    const { channel } = await (this.link ??= this.open());
    signal.throwIfAborted();
    // Of this try, since one that timed out may still be waiting for its confirm.
    const correlationId = randomUUID();
    const options = { persistent: true, mandatory: true, correlationId };
    await new Promise<void>((resolve, reject) => {
      channel.sendToQueue(QUEUE, Buffer.from(JSON.stringify(packet)), options, (error: unknown) => {
        if (this.returned.delete(correlationId)) reject(new Error(`There is no queue "${QUEUE}"`));
        else if (error) reject(error);
        else resolve();
      });
    });
  }

  async onApplicationShutdown(): Promise<void> {
    await this.link?.then(({ connection }) => connection.close()).catch(() => {});
  }

  private async open() {
    let connection: ChannelModel | undefined;
    const drop = () => {
      this.link = undefined;
      // After the channel's 'close' event, by when a lost connection knows that it is lost.
      setImmediate(() => void connection?.close().catch(() => {}));
    };
    try {
      const url = new URL(this.url);
      // Heartbeats end a link that has gone silent.
      if (!url.searchParams.has('heartbeat')) url.searchParams.set('heartbeat', '5');
      connection = await connect(url.href, { timeout: 3000 });
      // Every error is followed by the channel's 'close', and fails the messages under way.
      connection.on('error', () => {});
      const channel = await connection.createConfirmChannel();
      channel.on('error', () => {}).on('close', drop);
      channel.on('return', ({ properties }: Message) =>
        this.returned.add(properties.correlationId),
      );
      return { connection, channel };
    } catch (error) {
      drop();
      throw error;
    }
  }
}
