import type { Attributes } from '@opentelemetry/api';
import type { CircuitState } from '../core/strategy.js';
import type { AppView, StrategyView } from '../nest/inspect.js';
import type { GaugeName } from './instruments.js';
import { withSource } from './tags.js';

const STATES: readonly CircuitState[] = ['closed', 'half-open', 'open', 'isolated'];

export interface Reading {
  readonly gauge: GaugeName;
  readonly tags: Attributes;
  value: number;
}

type Add = (gauge: GaugeName, tags: Attributes, value: number) => void;

/** Reads the pipelines' present state when metrics are collected, so calls do not pay for it. */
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
    for (const { name } of app.pipelines()) add('inFlight', withSource({}, name, undefined), 0);
    for (const [name, calls] of app.callsInFlight) {
      add('inFlight', withSource({}, name, undefined), calls);
    }
    for (const strategy of app.strategies()) this.measureStrategy(strategy, add);
    return readings;
  }

  private measureStrategy(strategy: StrategyView, add: Add): void {
    const { owner, name, state } = strategy;
    if (!state.circuit && !state.usage) return;
    const untagged = [state];
    const groups = new Map([[undefined as string | undefined, untagged]]);
    for (const partition of strategy.partitions()) {
      if (this.tagPartitions && partition.key !== undefined) groups.set(partition.key, [partition]);
      else untagged.push(partition);
    }
    for (const [partition, members] of groups) {
      const tags = withSource({}, owner.name, partition, name);
      if (state.usage) {
        const waiting = members.reduce((sum, { usage }) => sum + (usage?.queued ?? 0), 0);
        add('queued', tags, waiting);
      }
      if (!state.circuit) continue;
      for (const wanted of STATES) {
        const count = members.filter(({ circuit }) => circuit === wanted).length;
        add('circuits', { ...tags, 'circuit.state': wanted }, count);
      }
    }
  }
}
