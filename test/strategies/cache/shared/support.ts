import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { FakeClock, flush } from '../../../support/clock.js';

/** A store that a test can look into, and make hang or fail. It never drops an entry. */
export class TestStore {
  readonly values = new Map<string, unknown>();
  readonly requests: { command: string; ttl?: unknown }[] = [];
  /** Runs before each command, which waits for it. */
  before: (command: string) => unknown = () => {};

  async get(key: string) {
    await this.note('get');
    return this.values.get(key);
  }

  async set(key: string, value: string, ttl: number) {
    await this.note('set', ttl);
    this.values.set(key, value);
  }

  async delete(key: string) {
    await this.note('delete');
    return this.values.delete(key);
  }

  count(command: string) {
    return this.requests.filter((request) => request.command === command).length;
  }

  private note(command: string, ttl?: unknown) {
    this.requests.push({ command, ttl });
    return this.before(command);
  }
}

/** Makes pipelines that share a store and a clock, as replicas do. */
export function fleet(store: any = new TestStore()) {
  const clock = new FakeClock();
  const replica = (cache = {}, options = {}) => {
    const heard = [];
    const pipeline = createPipeline(
      { cache: { ttl: '1m', store, key: ({ operationKey }) => operationKey ?? 'k', ...cache } },
      { name: 'shop', clock, onEvent: (event) => heard.push(event), ...options },
    );
    return {
      pipeline,
      events: (name) => heard.filter((event) => event.name === name),
      /** Makes a call, and lets its write land. */
      call: (work, callOptions?) => pipeline.execute<any>(work, callOptions).finally(flush),
    };
  };
  return { store, clock, replica };
}
