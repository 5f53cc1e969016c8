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
   * A circuit that opens during the outage stays that replica's own afterwards.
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
      'a text without braces, which would choose the Cluster slot',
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
