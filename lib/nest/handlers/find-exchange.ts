import { Readable } from 'node:stream';
import type { ArgumentsHost } from '@nestjs/common';
import { isObservable } from 'rxjs';
import { safely } from '../../core/failure/read.js';
import type { Clock } from '../../core/time/clock.js';
import { isObject } from '../../core/util/values.js';
import { parameterOf, passesThrough } from '../metadata.js';
import { BullmqJob, type Job } from './bullmq-job.js';
import type { Exchange } from './exchange.js';
import { GrpcCall } from './grpc-call.js';
import { GrpcInput } from './grpc-input.js';
import { HttpReply } from './http-reply.js';
import { type KafkaContext, KafkaMessage } from './kafka-message.js';
import type { Callback } from './reply.js';
import { RmqChannel, type RmqMessage } from './rmq-channel.js';
import { RmqDelivery } from './rmq-delivery.js';
import {
  grpcStreamingOf,
  handlerKindOf,
  handlerOf,
  isEventHandler,
  processesJobs,
} from './transport.js';

/** Finds nothing in arguments that are not the transport's, as in a direct call from a test. */
export type ExchangeFinder = (args: readonly unknown[], clock: Clock) => Exchange | undefined;

interface RmqContext {
  getChannelRef(): unknown;
  getMessage(): RmqMessage;
}

/** By the argument that each is about, so that a call to `super` or an inner wrapper finds it too. */
const exchanges = new WeakMap<object, Exchange>();

/** `undefined` for a method whose attempts share nothing with a transport. */
export function exchangeFinderFor(
  prototype: object,
  key: string | symbol,
  path: string,
): ExchangeFinder | undefined {
  if (processesJobs(prototype, key)) return findJob;
  const handler = Reflect.get(prototype, key) as object;
  const kind = handlerKindOf(handler);
  if (kind === 'http') return replyFinder(prototype, key, path);
  if (kind !== 'rpc') return undefined;
  const streaming = grpcStreamingOf(handler);
  if (streaming === 'rx_stream') return findGrpcInput;
  if (streaming === 'pt_stream') return (args) => findGrpcCall(args, path);
  const replies = !isEventHandler(handler);
  return (args, clock) => findDelivery(args, replies, clock) ?? findRecord(args, !replies, clock);
}

/** For an error that has been mapped on its way out of a message's handler, decorated or not. */
export function settleMapped(host: ArgumentsHost, error: unknown): void {
  // A context that was made by hand may have no arguments.
  const args = safely(() => host.getArgs<unknown[]>()) ?? [];
  const clock = RmqChannel.known(rmqContextIn(args)?.getChannelRef())?.rejectsFailures?.clock;
  const delivery = clock && findDelivery(args, !isEventHandler(handlerOf(host) ?? {}), clock);
  if (delivery instanceof RmqDelivery) delivery.failedWithMapped(error);
}

function replyFinder(
  prototype: object,
  key: string | symbol,
  path: string,
): ExchangeFinder | undefined {
  const req = parameterOf(prototype, key, 'req');
  const res = parameterOf(prototype, key, 'res');
  const next = parameterOf(prototype, key, 'next');
  if (res < 0 && next < 0) return undefined;
  const passthrough = passesThrough(prototype, key);
  return (args) => {
    const callback = asCallback(args[next]);
    const given = args[res] ?? (args[req] as { res?: unknown } | undefined)?.res;
    const response = isObject(given) ? given : undefined;
    // `next` comes first: the route that it leads to has the same response, and starts afresh.
    const subject = callback ?? response;
    if (!subject) return undefined;
    return shared(subject, () => {
      const reply = new HttpReply(path, response ?? {}, callback, passthrough);
      return reply.callback ? shared(reply.callback, () => reply) : reply;
    });
  };
}

function findGrpcInput(args: readonly unknown[]): Exchange | undefined {
  const messages = args.find(isObservable);
  if (!messages) return undefined;
  // An Observable from a direct call is left as it is. Nest's has `drainBuffer`, or comes with metadata.
  if (!('drainBuffer' in messages) && !args.some((arg) => hasMethod(arg, 'getMap')))
    return exchanges.get(messages);
  return shared(messages, () => {
    const input = new GrpcInput(messages);
    return shared(input.messages, () => input);
  });
}

function findGrpcCall(args: readonly unknown[], path: string): Exchange | undefined {
  const stream = args.find((arg) => arg instanceof Readable);
  return (
    stream && shared(stream, () => new GrpcCall(path, stream, asCallback(args.find(asCallback))))
  );
}

function findDelivery(
  args: readonly unknown[],
  replies: boolean,
  clock: Clock,
): Exchange | undefined {
  const context = rmqContextIn(args);
  const channel = context && RmqChannel.of(context.getChannelRef());
  if (!channel) return undefined;
  const message = context.getMessage();
  if (typeof message?.fields?.deliveryTag !== 'number') return undefined;
  const isRequest = replies && Boolean(message.properties?.replyTo);
  return shared(message, () => new RmqDelivery(channel, message, isRequest, clock));
}

function rmqContextIn(args: readonly unknown[]): RmqContext | undefined {
  return args.find((arg) => hasMethod(arg, 'getChannelRef')) as RmqContext | undefined;
}

function findRecord(
  args: readonly unknown[],
  isEvent: boolean,
  clock: Clock,
): Exchange | undefined {
  const context = args.find((arg) => hasMethod(arg, 'getHeartbeat')) as KafkaContext | undefined;
  return context && shared(context, () => new KafkaMessage(context, isEvent, clock));
}

function findJob([first]: readonly unknown[]): Exchange | undefined {
  const job = first as Job;
  if (!hasMethod(job, 'moveToDelayed') || typeof job.token !== 'string') return undefined;
  return shared(job, () => new BullmqJob(job));
}

function shared(subject: object, create: () => Exchange): Exchange {
  let exchange = exchanges.get(subject);
  if (!exchange) exchanges.set(subject, (exchange = create()));
  return exchange;
}

function hasMethod(value: unknown, name: string): boolean {
  return isObject(value) && typeof value[name] === 'function';
}

function asCallback(value: unknown): Callback | undefined {
  return typeof value === 'function' ? (value as Callback) : undefined;
}
