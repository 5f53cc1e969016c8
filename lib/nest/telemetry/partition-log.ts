import type { Context } from '../../core/context.js';
import type { ResilienceEvent, Severity } from '../../core/events/events.js';
import { read } from '../../core/failure/read.js';
import type { Clock } from '../../core/time/clock.js';
import { truncate } from '../../core/util/truncate.js';
import { fieldText, heldBack, type LogRecord } from './log-record.js';
import { LINES_BEFORE_COUNTING, LogThrottle } from './log-throttle.js';
import { LONGEST_VALUE, quote } from './text.js';

/** For each breaker. As many as a pipeline keeps by default. */
const MOST_NAMED = 10_000;
const MOST_HELD = 100_000;
const NAMES_IN_A_LINE = 50;

/** The changes of one breaker's partitions that have not been written yet. */
interface Changes {
  readonly named: Set<string>;
  /** One record for each event and severity, without a partition. */
  readonly examples: Map<string, LogRecord>;
  /** The example for each partition's latest change. */
  readonly latest: Map<string, LogRecord>;
}

/**
 * Logs the circuits of partitions, which may change by the thousand. A flood is counted by the state
 * that each partition ended in. Once a line has named a partition, the log follows it by name, so
 * that its last line stays true.
 */
export class PartitionLog {
  private readonly throttle: LogThrottle<Changes>;
  private readonly named = new Map<string, Set<string>>();

  constructor(
    clock: Clock,
    window: number,
    private readonly recordOf: (event: ResilienceEvent, severity: Severity) => LogRecord,
    private readonly write: (record: LogRecord) => void,
  ) {
    this.throttle = new LogThrottle(clock, window, (changes) => this.summarise(changes));
  }

  add(event: ResilienceEvent, severity: Severity | 'None'): void {
    const breaker = `${event.pipeline}\n${event.strategy}\n`;
    const partition = truncate(event.partition ?? '', LONGEST_VALUE);
    // A change that is still held is out of date, even if this one is silenced.
    this.throttle.held(breaker)?.latest.delete(partition);
    if (severity === 'None') return;

    let named = this.named.get(breaker);
    if (!named) this.named.set(breaker, (named = new Set()));
    if (this.throttle.admits(breaker, { urgent: named.has(partition) })) {
      remember(named, partition);
      return this.write(this.recordOf(event, severity));
    }

    const { examples, latest } =
      this.throttle.held(breaker) ??
      this.throttle.hold(breaker, { named, examples: new Map(), latest: new Map() });
    const kind = `${event.name}\n${severity}`;
    const example =
      examples.get(kind) ?? this.recordOf({ ...event, partition: undefined }, severity);
    examples.set(kind, example);
    latest.set(partition, example);
    if (latest.size >= MOST_HELD) this.throttle.release(breaker);
  }

  /** Writes every change that is still held. */
  release(): void {
    this.throttle.release();
  }

  private summarise({ named, examples, latest }: Changes): void {
    for (const example of examples.values()) {
      const all = [...latest.keys()].filter((partition) => latest.get(partition) === example);
      const listed = all.length > LINES_BEFORE_COUNTING ? all.filter((it) => named.has(it)) : all;
      if (all.length > listed.length) this.write(heldBack(example, all.length - listed.length));
      for (const partition of listed) remember(named, partition);
      for (let start = 0; start < listed.length; start += NAMES_IN_A_LINE) {
        const some = listed.slice(start, start + NAMES_IN_A_LINE);
        this.write(heldBack(naming(example, some), some.length));
      }
    }
  }
}

/**
 * Whether the event is a change in one partition's own circuit. An event's `partition` may be only
 * the call's, when the circuit serves many: the overflow's, or one borrowed by a partitioned pipeline.
 */
export function isOfPartitionCircuit(event: ResilienceEvent): boolean {
  const { name, pipeline, partition, context } = event;
  if (!name.startsWith('OnCircuit') || partition === undefined) return false;
  if (!context) return true;
  for (let scope = (context as Context).partitions; scope; scope = scope.outer) {
    for (const instance of scope.instances.values()) {
      const host = read(instance, 'host');
      if (read(host, 'pipeline') === pipeline && read(host, 'partition') === partition) return true;
    }
  }
  return false;
}

function naming({ severity, text, fields }: LogRecord, partitions: readonly string[]): LogRecord {
  return {
    severity,
    text: [text, ...partitions.map((partition) => `partition=${quote(partition)}`)].join(' '),
    fields: { ...fields, partitions: partitions.map(fieldText) },
  };
}

/** Forgets the partition that was named longest ago, if there are too many. */
function remember(named: Set<string>, partition: string): void {
  named.delete(partition);
  named.add(partition);
  if (named.size <= MOST_NAMED) return;
  const [oldest = ''] = named;
  named.delete(oldest);
}
