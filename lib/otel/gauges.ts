import type { Attributes } from '@opentelemetry/api';
import type { CircuitState } from '../core/strategy.js';
import type { Registry } from '../pipeline/resolve/registry.js';
import type { RunningStrategy } from '../pipeline/run/running-strategy.js';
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
  private readonly inFlight = new Map<string | undefined, number>();
  private previous = new Map<string, Reading>();

  constructor(
    private readonly registry: Registry,
    private readonly tagPartitions: boolean,
  ) {}

  countCall(pipeline: string | undefined, change: 1 | -1): void {
    // A call that began before the module was built has an end and no start.
    this.inFlight.set(pipeline, Math.max(0, (this.inFlight.get(pipeline) ?? 0) + change));
  }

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
    const { all, listed } = this.registry;
    for (const { declared } of listed) add('inFlight', withSource({}, declared.name, undefined), 0);
    for (const [name, calls] of this.inFlight) {
      add('inFlight', withSource({}, name, undefined), calls);
    }
    // Several pipelines may run through one stage.
    for (const stage of new Set(all.flatMap(({ engine }) => engine.strategies))) {
      this.measureStage(stage, add);
    }
    return readings;
  }

  private measureStage({ owner, id, strategy, instance }: RunningStrategy, add: Add): void {
    if (!instance.circuit && instance.queued === undefined) return;
    const unkeyed = [instance];
    const groups = new Map([[undefined as string | undefined, unkeyed]]);
    for (const { key, instances } of owner.partitions.table) {
      const own = instances.get(id);
      if (!own) continue;
      if (this.tagPartitions && key !== undefined) groups.set(key, [own]);
      else unkeyed.push(own);
    }
    for (const [partition, members] of groups) {
      const tags = withSource({}, owner.name, partition, strategy.name);
      if (instance.queued !== undefined) {
        const waiting = members.reduce((sum, { queued = 0 }) => sum + queued, 0);
        add('queued', tags, waiting);
      }
      if (!instance.circuit) continue;
      const states = members.map(({ circuit }) => circuit?.state);
      for (const state of STATES) {
        const count = states.filter((it) => it === state).length;
        add('circuits', { ...tags, 'circuit.state': state }, count);
      }
    }
  }
}
