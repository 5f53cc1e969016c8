// The Nest application under load, and the lanes by which calls enter it.
import 'reflect-metadata';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import * as resilience from 'nestjs-resilience-pipelines';
import { Observable } from 'rxjs';
import { stream, TIMEOUT, work } from './dependency.js';
import { count } from './ledger.js';
import { concurrency, rate } from './limits.js';

const { CallContext, MemoryStore, Resilient, ResilienceModule, Retry, Returns, Timeout } =
  resilience;

export const SLOTS = 4;
export const FALLBACK = Symbol('fallback');
const PERMITS = 10;
const WINDOW = 20;

/** Everything that a strategy must be seen to do at least once. */
export const acts = new Set(['cache hit', 'dedupe joined', 'custom strategy']);
function act(name) {
  acts.add(name);
  return () => count(name);
}

const retry = (name, more) => ({ maxRetryAttempts: 2, delay: 1, onRetry: act(name), ...more });
const timeout = { timeout: TIMEOUT, onTimeout: act('timeout') };
const breaker = (name, more) => ({
  breakDuration: 10,
  onOpened: act(`${name} opened`),
  onHalfOpened: act(`${name} half-opened`),
  onClosed: act(`${name} closed`),
  ...more,
});
const bulkhead = (name, more) => ({
  permitLimit: SLOTS,
  queueLimit: 2,
  queueTimeout: 10,
  onRejected: act(`${name} refused`),
  ...more,
});
const limiter = (name, more) => ({
  permitLimit: PERMITS,
  window: WINDOW,
  queueLimit: 1,
  onRejected: act(`${name} refused`),
  ...more,
});
const fallbackAction = () => (count('fallback'), FALLBACK);
act('fallback');
const key = ({ operationKey }) => operationKey;

/** Off until the operator turns it on. */
const chaos = {
  enabled: false,
  injectionRate: 0.02,
  latency: 2,
  fault: true,
  outcome: { result: FALLBACK },
  behavior: act('chaos behavior'),
  onLatencyInjected: act('chaos latency'),
  onFaultInjected: act('chaos fault'),
  onOutcomeInjected: act('chaos outcome'),
};

const custom = {
  kind: 'counted',
  create: () => ({
    execute(next, context) {
      count('custom strategy');
      return next(context);
    },
  }),
};

const pipelines = {
  standard: {
    fallback: { fallbackAction },
    retry: retry('retry'),
    circuitBreaker: breaker('breaker', { consecutiveFailures: 5 }),
    timeout,
    chaos,
  },
  everything: {
    fallback: { fallbackAction },
    cache: { ttl: 5, staleIfError: 50, maxEntries: 20, key },
    dedupe: { key },
    totalTimeout: TIMEOUT * 5,
    retry: retry('retry'),
    hedging: { delay: 5 },
    circuitBreaker: { consecutiveFailures: 20, breakDuration: 10 },
    rateLimiter: { algorithm: 'token-bucket', permitLimit: 500, window: WINDOW },
    timeout,
    bulkhead: { permitLimit: SLOTS * 4, queueLimit: 20 },
    chaos: { injectionRate: 0.01, fault: true },
  },
  cached: { cache: { ttl: 50, maxEntries: 40, key } },
  deduped: { dedupe: { key }, timeout },
  hedged: {
    totalTimeout: { timeout: TIMEOUT, onTimeout: act('total timeout') },
    hedging: { delay: 'p95', budget: true, onHedging: act('hedge') },
  },
  narrow: { timeout, bulkhead: bulkhead('bulkhead') },
  limited: { rateLimiter: limiter('rate limiter') },
  tenants: {
    partitionBy: key,
    maxPartitions: 200,
    circuitBreaker: { consecutiveFailures: 2, breakDuration: 10 },
    rateLimiter: { algorithm: 'fixed-window', permitLimit: 100, window: WINDOW },
    bulkhead: { permitLimit: SLOTS },
  },
  streams: { retry: retry('Observable retry'), timeout, bulkhead: { permitLimit: SLOTS * 4 } },
  shared: {
    retry: retry('retry on a shared budget', { budget: { shared: true } }),
    circuitBreaker: breaker('shared breaker', { consecutiveFailures: 5, shared: true }),
    timeout,
  },
  sharedNarrow: { timeout, bulkhead: bulkhead('shared bulkhead', { shared: true }) },
  sharedLimited: { rateLimiter: limiter('shared rate limiter', { shared: true }) },
  custom: (builder) => builder.addStrategy(custom).addPipeline('standard'),
};

class Service {
  async named(call, context) {
    return work(call, context);
  }

  async inline(call, context) {
    return work(call, context);
  }

  watch(call, context) {
    return stream(call, context);
  }
}

// What TypeScript would emit for decorators on the class above.
function decorate(method, ...decorators) {
  const { prototype } = Service;
  CallContext()(prototype, method, 1);
  const plain = Object.getOwnPropertyDescriptor(prototype, method);
  Object.defineProperty(prototype, method, Reflect.decorate(decorators, prototype, method, plain));
}
resilience.Signal()(Service.prototype, 'inline', 2);
decorate('named', Resilient('standard'));
decorate('inline', Retry(retry('inline retry')), Timeout(timeout));
decorate('watch', Resilient('streams'), Returns(Observable));
Injectable()(Service);

export async function start(seed) {
  class AppModule {}
  const store = new MemoryStore();
  const options = { pipelines, store, env: false, chaos: { enabled: true, seed } };
  Module({ imports: [ResilienceModule.forRoot(options)], providers: [Service] })(AppModule);
  const line = () => count('log line');
  const logger = { log: line, warn: line, error: line, fatal: line, debug: line, verbose: line };
  return NestFactory.createApplicationContext(AppModule, { logger, abortOnError: false });
}

/**
 * `weight` is a lane's share of the calls. `timed` says that a timeout ends its attempts, and
 * `attempts` how many one call may make.
 */
export function lanesOf(app) {
  const provider = app.get(resilience.PipelineProvider);
  const service = app.get(Service);
  const execute = (name, weight, more) => {
    const pipeline = provider.get(name);
    const send = (call, signal) =>
      pipeline.execute((context) => work(call, context), {
        signal,
        operationKey: call.partition ?? call.key,
      });
    return { name, weight, send, ...more };
  };
  const retried = { timed: true, attempts: 3 };
  const narrow = () => ({ timed: true, slowShare: 0.9, limit: concurrency(SLOTS) });
  const wide = () => ({ ...retried, limit: concurrency(SLOTS * 4) });
  const streams = { ...wide(), observable: true };
  const observe = (call, signal) =>
    provider.get('streams').observe((context) => stream(call, context), { signal });
  const named = (call) => service.named(call);
  const inline = (call, signal) => service.inline(call, undefined, signal);
  const watch = (call) => service.watch(call);
  return [
    execute('standard', 8, { ...retried, isolated: 'standard' }),
    execute('everything', 2, { ...wide(), attempts: 6, sharesResults: 'cache or flight' }),
    execute('cached', 2, { sharesResults: 'cache hit' }),
    execute('deduped', 2, { timed: true, slowShare: 0.5, sharesResults: 'dedupe joined' }),
    execute('hedged', 2, { timed: true, attempts: 2 }),
    execute('narrow', 2, narrow()),
    execute('limited', 2, { limit: rate(PERMITS, WINDOW) }),
    execute('tenants', 2, { limit: concurrency(SLOTS), partitioned: true }),
    execute('shared', 2, { ...retried, isolated: 'shared' }),
    execute('sharedNarrow', 2, narrow()),
    execute('sharedLimited', 2, { limit: rate(PERMITS, WINDOW) }),
    execute('custom', 2, { ...retried, isolated: 'standard' }),
    {
      name: '@Resilient',
      weight: 8,
      send: named,
      ...retried,
      isolated: 'standard',
      noSignal: true,
    },
    { name: '@Retry @Timeout', weight: 4, send: inline, ...retried },
    { name: 'observe', weight: 1, send: observe, ...streams },
    { name: '@Resilient Observable', weight: 1, send: watch, ...streams, noSignal: true },
  ];
}
