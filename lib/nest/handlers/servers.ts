import type { ModulesContainer } from '@nestjs/core';
import type { ConfigProblem } from '../../core/errors.js';
import type { Clock } from '../../core/time/clock.js';
import { parameterOf } from '../metadata.js';
import type { BoundMethod } from '../methods/bound-method.js';
import { warnOfMissing } from '../private-parts.js';
import { RmqChannel } from './rmq-channel.js';
import { handlerKindOf, isEventHandler, TRANSPORT, transportOf } from './transport.js';

/** What we use of a microservice's server. Only `transportId` is public, and common to all. */
export interface Server {
  readonly transportId?: unknown;
  readonly options?: { gracefulShutdown?: boolean; nackOnInternalError?: boolean };
  readonly noAck?: boolean;
  readonly consumer?: unknown;
  readonly mqttClient?: unknown;
  setupChannel?(amqp: unknown, ...rest: unknown[]): unknown;
  stopReceivingMessages?(what: unknown): unknown;
}

/** Transports that never deliver an event again. */
const FORGETFUL = new Map<unknown, string>([
  [TRANSPORT.tcp, 'TCP'],
  [TRANSPORT.redis, 'Redis'],
  [TRANSPORT.nats, 'NATS'],
  [TRANSPORT.mqtt, 'MQTT'],
]);

const STAYS_UNACKNOWLEDGED = 'a refused message may stay unacknowledged';

/** Calls back with each microservice's server before it listens. Older versions of Nest never do. */
export function onServer(modules: ModulesContainer, callback: (server: Server) => void): void {
  (modules as Partial<ModulesContainer>).getRpcTargetRegistry?.<Server>().subscribe(callback);
}

/** Says what is lost, if Nest does not show its servers and a message handler can be refused. */
export function checkServersAreShown(
  modules: ModulesContainer,
  methods: readonly BoundMethod[],
): void {
  const isAtRisk = ({ handler, engines }: BoundMethod): boolean =>
    handlerKindOf(handler) === 'rpc' &&
    engines.some(({ strategies }) => strategies.some(({ traits }) => traits.refuses));
  if ('getRpcTargetRegistry' in modules || !methods.some(isAtRisk)) return;
  warnOfMissing(
    "Nest's list of microservice servers, which later versions of Nest 11 have,",
    'start-up cannot warn about handlers that would lose the events that they refuse. Also, refused RabbitMQ messages are not requeued until a handler has acknowledged its first message. Upgrade Nest to fix both',
  );
}

/** Readies a server for its decorated handlers, and warns of those that could lose an event. */
export function prepareServer(
  server: Server,
  methods: readonly BoundMethod[],
  clock: Clock,
): ConfigProblem[] {
  const served = methods.filter((method) => isServedBy(server, method));
  const isOurs = served.length > 0 || server.options?.nackOnInternalError;
  if (isOurs && isRabbit(server) && !server.noAck) watchChannels(server, clock);
  if (isOurs && server.transportId === TRANSPORT.rmq && !isRabbit(server))
    warnOfMissing("ServerRMQ's noAck or setupChannel", STAYS_UNACKNOWLEDGED);
  return served.flatMap((method) => {
    const message = riskOf(server, method);
    return message ? { path: method.name, message } : [];
  });
}

/** A message does not say whether it needs an ack, and an ack that it does not need is an error. */
function watchChannels(server: Server, clock: Clock): void {
  const setUp = server.setupChannel?.bind(server);
  if (!setUp) return;
  server.setupChannel = (amqp, ...rest) => {
    const channel = RmqChannel.of(amqp);
    if (channel) channel.acksByHand = true;
    else warnOfMissing("amqplib's channel", STAYS_UNACKNOWLEDGED);
    if (channel && server.options?.nackOnInternalError) channel.rejectsFailures = { clock };
    return setUp(amqp, ...rest);
  };
}

/** Not by `transportId`, which an application with two RabbitMQ servers may have replaced. */
function isRabbit(server: Server): boolean {
  return 'noAck' in server && 'setupChannel' in server;
}

function isServedBy({ transportId }: Server, { handler }: BoundMethod): boolean {
  return handlerKindOf(handler) === 'rpc' && (transportOf(handler) ?? transportId) === transportId;
}

function riskOf(server: Server, method: BoundMethod): string | undefined {
  const strategies = method.engines.flatMap((engine) => engine.strategies);
  const refuser = strategies.find(({ traits }) => traits.refuses);
  const hasContext = parameterOf(method.owner.prototype, method.spec.key, 'ctx') >= 0;
  if (server.transportId === TRANSPORT.kafka && !hasContext) {
    const matters = refuser ?? strategies.find(({ traits }) => traits.repeats);
    return (
      matters &&
      `its ${matters.kind} can neither send heartbeats to Kafka nor pause the partition; add a @Ctx() parameter`
    );
  }
  if (!refuser) return undefined;
  if (isRabbit(server) && !server.noAck) {
    if (hasContext) return undefined;
    return `a message that its ${refuser.kind} refuses cannot be given back to RabbitMQ, and stays unacknowledged unless a filter or interceptor acks or nacks it; add a @Ctx() parameter`;
  }
  const isKept = strategies.some(({ traits }) => traits.callsMethod !== undefined);
  if (isKept || !isEventHandler(method.handler)) return undefined;
  const lost = `an event that its ${refuser.kind} refuses is lost`;
  const keep = 'add @Fallback({ method }) with a method that stores it';
  if (isRabbit(server)) {
    return `${lost}, because RabbitMQ forgets it on delivery; set noAck: false and a prefetchCount in the transport's options and acknowledge in the handler, or ${keep}`;
  }
  const name = FORGETFUL.get(server.transportId);
  return name && `${lost}, because the ${name} transport does not deliver it again; ${keep}`;
}
