import { createHash } from 'node:crypto';
import type { Context, ResilienceContext } from '../context.js';
import { configError } from '../errors.js';
import { isResponse, responseMarkOf } from '../failure/response.js';
import type { Host } from '../host.js';
import { joinPath } from '../schema/check.js';
import type { StrategyContext } from '../strategy-context.js';
import { type Awaitable, isObject, isThenable } from '../util/values.js';
import { isNodeStream, isStreamableFile, isWebStream, release } from './release.js';
import { type ClassLabel, Inexact, labelsByName, valueKey } from './value-key.js';

/** Says which calls are the same. What it gives is compared by value and type. */
export type KeyFunction<Args extends readonly unknown[] = readonly unknown[]> = (
  context: ResilienceContext<Args>,
) => Awaitable<string | number | bigint | object>;

export const NEEDS_KEY =
  'is required, because only a decorated method of a singleton provider gets a default key. Set key: (context) => … to say which calls are the same.';

export const NEEDS_SHARED_KEY =
  'is required with a store, because this instance has no name that identifies it on every replica. Either it is not a provider, or another provider has the same token in a module of the same name. Set key: (context) => … to say which calls are the same.';

export const NO_STREAMS =
  'cannot share an Observable or an async iterable between callers; return a Promise, for example with firstValueFrom';

/** Longer keys are hashed, so that memory follows the number of entries and not their arguments. */
const LONGEST_KEY = 200;

/** For cache and dedupe: computes a call's key, and checks that its result can be shared. */
export class CallKeys {
  private readonly acrossProcesses: boolean;
  private readonly partitioned: boolean;
  private readonly classLabel: ClassLabel;

  /** @param acrossProcesses Equal calls must have equal keys in every process. */
  constructor(
    private readonly kind: 'cache' | 'dedupe',
    private readonly key: KeyFunction | undefined,
    private readonly host: Host,
    { acrossProcesses = false, partitioned = true } = {},
  ) {
    this.partitioned = partitioned;
    this.acrossProcesses = acrossProcesses;
    this.classLabel = acrossProcesses ? labelsByName() : (id) => String(id);
  }

  /** Calls `use` with the call's key: at once, unless the user's function is async. */
  async withKey(given: StrategyContext, use: (key: string) => unknown): Promise<unknown> {
    const context = given as Context;
    if (context.call.streams) throw this.mistake([], NO_STREAMS);
    let key: unknown = this.key ? this.key(context) : this.defaultKey(context);
    if (isThenable(key)) key = await key;
    context.throwIfAborted();
    return use(this.encode(key, partitionsOf(context)));
  }

  /** Refuses a result that can be read only once. */
  check(result: unknown): void {
    const what = readOnce(result);
    if (!what) return;
    release(result);
    throw this.mistake(
      [],
      `cannot share ${what} between callers; read it inside the call, and return the data`,
    );
  }

  private defaultKey({ call: { invocation: method } }: Context): unknown {
    if (method?.identity === undefined) throw this.mistake(['key'], NEEDS_KEY);
    const identity = this.acrossProcesses ? method.sharedIdentity : method.identity;
    if (identity === undefined) throw this.mistake(['key'], NEEDS_SHARED_KEY);
    const args = [...method.ownArgs];
    while (args.length > 0 && args.at(-1) === undefined) args.pop();
    return [identity, args];
  }

  /** @param partitions The keys of the partitions that the call is in, innermost first. */
  encode(given: unknown, partitions: readonly unknown[]): string {
    // Otherwise all calls whose key function found nothing would share one result.
    if (given === undefined || given === null) {
      throw this.mistake(['key'], `gave ${given}; it must give a value that identifies the call`);
    }
    let key = this.partitioned ? partitions.map((it) => JSON.stringify(it)).join('') : '';
    try {
      key += `:${valueKey(given, this.classLabel)}`;
    } catch (error) {
      if (!(error instanceof Inexact)) throw error;
      const source = this.key ? 'gave a value that holds' : 'is required, since the arguments hold';
      throw this.mistake(
        ['key'],
        `${source} ${error.message}, which cannot be compared by value. Set key to a function that returns a string.`,
      );
    }
    return key.length > LONGEST_KEY ? createHash('sha256').update(key).digest('base64') : key;
  }

  private mistake(path: string[], message: string): Error {
    return configError(joinPath(this.host.pipeline ?? '', [this.kind, ...path]), message);
  }
}

function partitionsOf({ call: { options }, partitions }: Context): string[] {
  const keys = options.partition === undefined ? [] : [options.partition];
  for (let scope = partitions; scope; scope = scope.outer) keys.push(scope.key);
  return keys;
}

function readOnce(result: unknown): string | undefined {
  if (!isObject(result)) return undefined;
  if (isResponse(result)) return 'a Response';
  if (isStreamableFile(result)) return 'a StreamableFile';
  if (responseMarkOf(result)?.free) return 'a streamed response';
  if (isNodeStream(result) || isWebStream(result) || Symbol.asyncIterator in result)
    return 'a stream';
  const isObservable = typeof result.subscribe === 'function' && typeof result.pipe === 'function';
  return isObservable ? 'an Observable' : undefined;
}
