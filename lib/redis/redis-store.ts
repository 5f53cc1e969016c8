import type { Cluster, Redis } from 'ioredis';
import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import { check } from '../core/schema/check.js';
import * as field from '../core/schema/fields.js';
import { section } from '../core/schema/section.js';
import type { Services } from '../core/services.js';
import { Roster } from '../core/store/roster.js';
import type { ResilienceStore, StoreSession } from '../core/store/store.js';
import type { Duration } from '../core/time/duration.js';
import { isObject } from '../core/util/values.js';
import { RedisBudgets } from './budgets.js';
import { RedisCircuits } from './circuits.js';
import { Connection } from './connection.js';
import { RedisControls } from './controls.js';
import { Keys } from './keys.js';
import { RedisLeases } from './leases.js';
import { RedisRates } from './rates.js';
import { RedisRoster } from './roster.js';

/** A `Redis` or `Cluster` of ioredis or iovalkey. Described by shape, so that either will do. */
interface RedisClient {
  readonly isCluster: boolean;
  readonly options: object;
  duplicate(): unknown;
}

export interface RedisStoreOptions {
  /**
   * Begins every key and channel, after the client's `keyPrefix`. Applications with the same one
   * share the state of pipelines that have the same name. It may not hold braces.
   * @default 'resilience'
   */
  prefix?: string;
  /**
   * How long a round trip to Redis may take before an outage begins, and so how long calls wait
   * when Redis freezes. Allow three times the usual round trip.
   *
   * A request that needs another trip gets the time afresh, up to four times: when Redis has
   * forgotten the script, a Cluster redirects it, or Redis's clock has jumped ahead. Time during
   * which this process's event loop is blocked counts for little.
   * @default '100ms'
   */
  timeout?: Duration;
  /**
   * What shared strategies do while Redis is unavailable: keep their state in this process, let
   * every call through, or refuse every call.
   *
   * Under `'local'`, a replica has an equal share of each limit and of a budget's `minPerSecond`,
   * even if traffic is not equal, among the replicas that had the strategy when Redis last answered.
   * A circuit that opens during the outage stays that replica's own afterwards. A call whose `cost`
   * is above a whole share is admitted while the replica has used none of its share, so each replica
   * can exceed its share by one such call.
   *
   * An error that concerns one key, such as a foreign value under it, is no outage. Calls that need
   * the key follow this option, and the error is logged at most once a minute.
   * @default 'local'
   */
  onFailure?: 'local' | 'allow' | 'deny';
}

const optionsSchema = section({
  prefix: field
    .passing<string>(
      (value) => typeof value === 'string' && /^[^{}]+$/.test(value),
      'a string without braces (Redis Cluster reads braces as a hash tag)',
    )
    .optional(),
  timeout: field.duration.refine((ms) => ms !== Infinity, 'a finite duration').optional(),
  onFailure: field.oneOf('local', 'allow', 'deny').optional(),
});

/**
 * Shares state between replicas through Redis. Only the client's settings are used: each
 * application opens connections of its own and closes them when it closes.
 *
 * Those are one for commands and one for messages, and one to each Sentinel or to each node of a
 * Cluster that it uses. They take the client's addresses, credentials, TLS settings, database and
 * `keyPrefix`, but not its settings for retrying, queueing and command timeouts.
 *
 * @remarks
 * Start-up waits up to 1 s to connect and 1 s more for the stored state, or for `timeout` each time
 * if that is longer. The connections do not keep an idle process alive. `app.close()` waits up to
 * 2 s for calls that hold a bulkhead slot, and then disconnects. During an outage, no command is
 * queued to be sent later.
 *
 * With Sentinel, the store asks all Sentinels every second, and uses the master that most of them
 * name. In a Cluster, moved slots and a `CLUSTER FAILOVER` cause no outage if `timeout` covers two
 * round trips, or connecting to a new node.
 *
 * One replica's open circuit opens on all replicas when the others' calls reach half the
 * `failureRatio` or, with `consecutiveFailures`, when they last reported a failure. It also does so
 * when no other replica has had calls within `samplingDuration`. A bulkhead's slots are renewed
 * every second.
 *
 * A sliding window with `cost` and a `permitLimit` above 10,000 keeps a sum for each hundredth of
 * its window, in a key of its own. A permit there can count for up to that hundredth too long.
 *
 * Replicas of older releases can share the same Redis:
 * - Those before 0.4.0 count the permits that calls with a `cost` have used, except in such a
 *   sliding window. They know nothing of a pause after a 429.
 * - Those of 0.1.0 cause no warning when their options differ, and are not counted when a limit is
 *   divided in an outage. They take the whole limit in an outage, erase used permits if their
 *   window is shorter, and open the shared circuit on their own failures.
 */
export class RedisStore implements ResilienceStore {
  readonly kind = 'redis';
  // Not properties, so that printing the module's options does not print the client's password.
  readonly #client: Redis | Cluster;
  readonly #keys: Keys;
  readonly #timeout: number;
  readonly #onFailure: 'local' | 'allow' | 'deny';

  /** @throws ResilienceConfigError for a wrong client or option. */
  constructor(client: RedisClient, options: RedisStoreOptions = {}) {
    const problems: ConfigProblem[] = [];
    if (!isClient(client)) {
      const message =
        'expected a client of ioredis or iovalkey: new Redis(url) or new Cluster(nodes)';
      problems.push({ path: 'RedisStore.client', message });
    }
    const settings = check(optionsSchema, options, 'RedisStore', problems);
    if (problems.length > 0) throw new ResilienceConfigError(problems);
    const { prefix = 'resilience', timeout = 100, onFailure = 'local' } = settings ?? {};
    const { keyPrefix = '', db = 0 } = client.options as { keyPrefix?: string; db?: number };
    // iovalkey is a fork of ioredis, and alike in all that is used here.
    this.#client = client as Redis | Cluster;
    this.#keys = new Keys(keyPrefix + prefix, db);
    this.#timeout = timeout;
    this.#onFailure = onFailure;
  }

  /** @internal */
  open(services: Services): StoreSession {
    const link = new Connection(services, this.#onFailure, this.#client, this.#keys, this.#timeout);
    return Object.assign(link, {
      circuits: new RedisCircuits(link),
      rates: new RedisRates(link),
      leases: new RedisLeases(link),
      budgets: new RedisBudgets(link),
      controls: new RedisControls(link),
      roster: new Roster(link, new RedisRoster(link)),
    });
  }
}

function isClient(value: unknown): boolean {
  if (!isObject(value) || !isObject(value.options)) return false;
  return typeof value.duplicate === 'function' && typeof value.defineCommand === 'function';
}
