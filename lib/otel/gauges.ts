import type { Attributes } from '@opentelemetry/api';
import type { CircuitState } from '../core/strategy.js';
import type { AppView, PipelineView, StateView } from '../nest/inspect.js';
import type { GaugeName } from './instruments.js';
import { withSource } from './tags.js';

const STATES: readonly CircuitState[] = ['closed', 'half-open', 'open', 'isolated'];
const TROUBLES = ['stuck', 'saturated'] as const;

export interface Reading {
  readonly gauge: GaugeName;
  readonly tags: Attributes;
  value: number;
}

interface Group {
  readonly tags: Attributes;
  readonly states: StateView[];
}

type Add = (gauge: GaugeName, tags: Attributes, value: number) => void;

/** Reads the present state when metrics are collected. Calls do not pay for it, and no event can be missed. */
export class Gauges {
  private previous = new Map<string, Reading>();

  constructor(
    private readonly app: AppView,
    private readonly tagPartitions: boolean,
  ) {}

  /** The SDK repeats a series' last value for ever, so one that has gone is given a final 0. */
  read(closed: boolean): Reading[] {
    const current = closed ? new Map<string, Reading>() : this.measure();
    const gone = [...this.previous].filter(([key]) => !current.has(key));
    this.previous = current;
    return [...current.values(), ...gone.map(([, reading]) => ({ ...reading, value: 0 }))];
  }

  private measure(): Map<string, Reading> {
    const readings = new Map<string, Reading>();
    const add: Add = (gauge, tags, value) => {
      const key = gauge + JSON.stringify(tags);
      const reading = readings.get(key);
      if (reading) reading.value += value;
      else readings.set(key, { gauge, tags, value });
    };
    const { app } = this;
    const { store } = app;
    if (store) add('storeLost', { 'store.on_failure': store.onFailure }, store.lost ? 1 : 0);
    add('reloadFailed', {}, app.failedReload ? 1 : 0);
    for (const pipeline of app.pipelines()) measureTraffic(pipeline, add);
    for (const [name, calls] of app.callsInFlight) {
      add('inFlight', withSource({}, name, undefined), calls);
    }
    for (const { tags, states } of this.groups()) {
      measureCircuits(states, tags, add);
      measureLimits(states, tags, add);
    }
    return readings;
  }

  /** The states that share a series: those of untagged partitions, and of strategies with one name. */
  private groups(): Iterable<Group> {
    const groups = new Map<string, Group>();
    for (const strategy of this.app.strategies()) {
      const { owner, name, state } = strategy;
      if (!state.circuit && !state.usage) continue;
      for (const member of [{ ...state, key: undefined }, ...strategy.partitions()]) {
        const partition = this.tagPartitions ? member.key : undefined;
        const id = JSON.stringify([owner.name, name, partition]);
        const group = groups.get(id);
        if (group) group.states.push(member);
        else
          groups.set(id, { tags: withSource({}, owner.name, partition, name), states: [member] });
      }
    }
    return groups.values();
  }
}

function measureTraffic({ name, traffic, isDenied }: PipelineView, add: Add): void {
  const tags = withSource({}, name, undefined);
  // Only makes the series. `traffic.inFlight` would count a method's call under two names.
  add('inFlight', tags, 0);
  add('oldest', tags, traffic.oldest ?? 0);
  add('longestWait', tags, traffic.longestWait ?? 0);
  add('overdue', tags, traffic.overdue ?? 0);
  add('denied', tags, isDenied ? 1 : 0);
  for (const kind of TROUBLES) {
    add('trouble', { ...tags, 'trouble.kind': kind }, traffic.trouble === kind ? 1 : 0);
  }
}

function measureCircuits(states: readonly StateView[], tags: Attributes, add: Add): void {
  if (!states.some(({ circuit }) => circuit)) return;
  for (const wanted of STATES) {
    const count = states.filter(({ circuit }) => circuit === wanted).length;
    add('circuits', { ...tags, 'circuit.state': wanted }, count);
  }
}

function measureLimits(states: readonly StateView[], tags: Attributes, add: Add): void {
  const usages = states.flatMap(({ usage }) => usage ?? []);
  if (usages.length === 0) return;
  const queued = usages.reduce((sum, usage) => sum + usage.queued, 0);
  // In a sum, idle partitions would hide the one that refuses calls.
  const fullest = usages.reduce((a, b) => (b.taken / b.limit > a.taken / a.limit ? b : a));
  add('queued', tags, queued);
  add('limitSize', tags, fullest.limit);
  add('limitUsed', tags, fullest.taken);
}
