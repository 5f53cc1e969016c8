import { Injectable, Logger, type OnApplicationBootstrap } from '@nestjs/common';
import { PipelineProvider } from 'nestjs-resilience-pipelines';
import { Jobs } from '../database/jobs.js';
import { ORDER_PLACED } from '../shipping/order-placed.js';
import { Broker } from './broker.js';
import { MailClient } from './mail.client.js';
import { Outbox, type Kind, type Message } from './outbox.js';

/**
 * Sends each message of the outbox at least once, in no fixed order: a crash before it is marked
 * repeats it. An event counts as sent when RabbitMQ has confirmed it and not returned it.
 */
@Injectable()
export class Relay implements OnApplicationBootstrap {
  private readonly logger = new Logger(Relay.name);

  constructor(
    private readonly jobs: Jobs,
    private readonly pipelines: PipelineProvider,
    private readonly outbox: Outbox,
    private readonly broker: Broker,
    private readonly mail: MailClient,
  ) {}

  /** A loop for each kind, so that a dead mail service holds up no events. */
  onApplicationBootstrap(): void {
    this.jobs.repeat(Relay.name, () => this.sendOne('event', (it) => this.publish(it)));
    this.jobs.repeat(Relay.name, () => this.sendOne('receipt', (it) => this.email(it)));
  }

  private async sendOne(
    kind: Kind,
    send: (message: Message) => Promise<unknown>,
  ): Promise<boolean> {
    const message = await this.outbox.claim(kind);
    if (!message) return false;
    try {
      await send(message);
    } catch (error) {
      this.logger.warn(`The ${kind} ${message.id} stays in the outbox: ${String(error)}`);
      await this.outbox.postpone(message);
      return false;
    }
    await this.outbox.markSent(message);
    return true;
  }

  private publish({ id, payload }: Message): Promise<void> {
    const packet = { pattern: ORDER_PLACED, data: { eventId: id, order: payload } };
    return this.pipelines
      .get('messages')
      .execute(({ signal }) => this.broker.publish(packet, signal));
  }

  /** Its HTTP client has a pipeline, and another here would multiply the attempts. */
  private email({ id, payload }: Message): Promise<unknown> {
    return this.mail.sendReceipt(payload, { idempotencyKey: id });
  }
}
