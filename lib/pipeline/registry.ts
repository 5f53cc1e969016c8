import type { Environment } from '../core/environment.js';
import { Engine, type Layout } from './engine.js';
import type { Entry } from './entry.js';
import { Pipeline } from './pipeline.js';
import { Plan, type Planned } from './plan.js';

/** The named pipelines of one application. */
export class Registry {
  /** Never shrinks: a handle that is held somewhere comes back to life if its name returns. */
  private readonly handles = new Map<string, Pipeline>();
  private active = new Map<string, Planned>();

  /**
   * @param whenRegistered What a call waits for if its pipeline is not registered yet.
   * @param adapt Lets a test change what a pipeline runs, after it has been checked.
   */
  constructor(
    readonly environment: Environment,
    private readonly whenRegistered?: (name: string) => Promise<void>,
    private readonly adapt: (layout: Layout) => Layout = (layout) => layout,
  ) {}

  /** The entries that can be looked up by name. */
  get listed(): Planned[] {
    return [...this.active.values()].filter(({ entry }) => !entry.hidden);
  }

  /** Hidden entries too. */
  get all(): Planned[] {
    return [...this.active.values()];
  }

  find(name: string): Planned | undefined {
    return this.active.get(name);
  }

  /** The one handle for this name, whether or not it is registered yet. */
  handle(name: string): Pipeline {
    let handle = this.handles.get(name);
    if (!handle) {
      const engine = new Engine(name, this.environment, this.whenRegistered?.bind(undefined, name));
      this.handles.set(name, (handle = new Pipeline(engine)));
    }
    return handle;
  }

  plan(entries: readonly Entry[]): Plan {
    return new Plan(entries, {
      engineOf: (name) => this.handle(name).engine,
      plannedOf: (name) => this.active.get(name),
    });
  }

  /** Puts the sound entries of a plan to work. Returns the names that were added, changed or removed. */
  commit(plan: Plan): string[] {
    const changed: string[] = [];
    const active = new Map<string, Planned>();
    for (const planned of plan.sound) {
      const { name } = planned.entry;
      const layout = this.adapt(planned.layout);
      planned.engine.configure(layout);
      if (planned.blueprint !== this.active.get(name)?.blueprint) changed.push(name);
      active.set(name, planned);
    }
    changed.push(...[...this.active.keys()].filter((name) => !active.has(name)));
    this.active = active;
    return changed;
  }
}
