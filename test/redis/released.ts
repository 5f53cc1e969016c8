// What the releases left in Redis and sent to it, from the frozen files beside this one.
import fs from 'node:fs';
import type { RedisServer } from '../support/redis.js';

const textOf = (file: string) => fs.readFileSync(`test/redis/${file}`, 'utf8');

export const frozen = (file: string) => JSON.parse(textOf(file));

/** Writes a frozen state to Redis, with its times counted from now. */
export async function restore({ admin }: RedisServer, file: string) {
  const now = Number((await admin.time())[0]) * 1000;
  const { strings, lists, hashes, sortedSets, expiries } = JSON.parse(
    textOf(file).replace(
      /<(ms|us)([+-]\d+)>/g,
      (_, unit, ms) => `${(now + Number(ms)) * (unit === 'us' ? 1000 : 1)}`,
    ),
  );
  await admin.mset(strings);
  for (const key in lists) await admin.rpush(key, ...lists[key]);
  for (const key in hashes) await admin.hset(key, hashes[key]);
  for (const key in sortedSets) {
    await admin.zadd(key, ...Object.entries(sortedSets[key]).flatMap((it) => it.reverse()));
  }
  for (const key in expiries) await admin.pexpire(key, expiries[key]);
}

/** Gives a way to run a release's scripts. Keys are given without their prefix and format. */
export function scriptsIn(redis: RedisServer, file: string) {
  const scripts = frozen(file);
  return (name: string, keys: string[], ...args): Promise<any> =>
    redis.admin.eval(
      scripts[name].join('\n'),
      keys.length,
      ...keys.map((key) => `resilience:v1:${key}`),
      ...args,
      Number.MAX_SAFE_INTEGER,
    );
}

/** The keys of a strategy of the pipeline `shop`. */
export const keysOf = (strategy: string, ...kinds: string[]) =>
  kinds.map((kind) => `{shop:${strategy}}:${kind}`);

export const channelOf = (topic: string) => `resilience:v1:0:${topic}`;

/** Subscribes as a released replica does. Gives the list in which the messages arrive. */
export async function listen(redis: RedisServer, topic: string) {
  const messages: string[] = [];
  const client = redis.client().on('message', (_, message) => messages.push(message));
  await client.subscribe(channelOf(topic));
  return messages;
}
