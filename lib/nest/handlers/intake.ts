import type { ModulesContainer } from '@nestjs/core';
import { safely } from '../../core/failure/read.js';
import { promiseOf } from '../../core/outcome.js';
import { instancesIn } from '../discovery.js';
import { warnOfMissing } from '../private-parts.js';
import type { Server } from './servers.js';
import { processesJobs, TRANSPORT } from './transport.js';

/** What we use of `@nestjs/bullmq`'s `WorkerHost`. */
interface WorkerHost {
  readonly worker: { pause(doNotWaitActive: boolean): Promise<void> };
}

/**
 * Has workers and consumers take no more. Nest stops them only during or after the destroy hooks,
 * and what arrives until then would keep the drain from ending, or find the database closed.
 */
export function stopIntake(
  modules: ModulesContainer,
  servers: readonly Server[],
  grace: number,
): Promise<unknown>[] {
  const workers = instancesIn(modules).filter((it) => safely(() => processesJobs(it, 'process')));
  // Unsubscribing can end a durable subscription, so it is done only where Nest would do it too.
  const graceful = servers.filter(({ options }) => options?.gracefulShutdown);
  return [
    ...workers.map((host) => promiseOf(() => (host as WorkerHost).worker.pause(true), undefined)),
    ...graceful.map((server) => promiseOf(() => unsubscribe(server, grace), undefined)),
  ];
}

const SUBSCRIBERS: unknown[] = [TRANSPORT.rmq, TRANSPORT.mqtt, TRANSPORT.nats, TRANSPORT.redis];

/** RabbitMQ's server takes its consumer, MQTT's its client, NATS's a timeout, and Redis's nothing. */
function unsubscribe(server: Server, grace: number): unknown {
  if (!server.stopReceivingMessages && SUBSCRIBERS.includes(server.transportId))
    warnOfMissing(
      "The server's stopReceivingMessages",
      'new messages still arrive while shutdown waits for running calls',
    );
  return server.stopReceivingMessages?.(server.consumer ?? server.mqttClient ?? grace);
}
