import { ResilienceConfigError } from '../../core/errors.js';
import type { Services } from '../../core/services.js';
import type { DeclaredPipeline } from '../define/declared-pipeline.js';
import { Pipeline } from '../pipeline.js';
import { Engine } from '../run/engine.js';
import { unknownPipeline } from './inheritance.js';
import type { ResolvedPipeline } from './resolved-pipeline.js';
import { Resolver } from './resolver.js';

/** The named pipelines of one application. */
export class Registry {
  /** Never shrinks, so a handle that a user holds works again if its name is registered again. */
  private readonly handles = new Map<string, Pipeline>();
  private active = new Map<string, ResolvedPipeline>();

  /**
   * @param whenRegistered What a call waits for if its pipeline is not registered yet.
   * @param adapt Lets a test change what a pipeline runs, after it has been checked.
   */
  constructor(
    readonly services: Services,
    private readonly whenRegistered?: (name: string) => Promise<void>,
    private readonly adapt = (resolved: ResolvedPipeline): ResolvedPipeline => resolved,
  ) {}

  /** The pipelines that can be looked up by name. */
  get listed(): ResolvedPipeline[] {
    return [...this.active.values()].filter(({ declared }) => !declared.hidden);
  }

  /** Hidden pipelines too. */
  get all(): ResolvedPipeline[] {
    return [...this.active.values()];
  }

  find(name: string): ResolvedPipeline | undefined {
    return this.active.get(name);
  }

  /** The error for a name that is not listed, with the names that it may have meant. */
  unknown(name: string): ResilienceConfigError {
    const known = this.all.map(({ declared }) => declared);
    return new ResilienceConfigError([unknownPipeline('', name, known)]);
  }

  /** The one handle for this name, whether or not it is registered yet. */
  handle(name: string): Pipeline {
    let handle = this.handles.get(name);
    if (!handle) {
      const engine = new Engine(name, this.services, this.whenRegistered?.bind(undefined, name));
      this.handles.set(name, (handle = new Pipeline(engine)));
    }
    return handle;
  }

  dispose(): void {
    for (const { engine } of this.handles.values()) engine.dispose();
  }

  resolve(pipelines: readonly DeclaredPipeline[]): Resolver {
    return new Resolver(pipelines, {
      engineOf: (name) => this.handle(name).engine,
      resolvedOf: (name) => this.active.get(name),
    });
  }

  /** Gives each pipeline to its engine. Returns the names that were added, changed or removed. */
  commit(pipelines: readonly ResolvedPipeline[]): string[] {
    const changed: string[] = [];
    const active = new Map<string, ResolvedPipeline>();
    for (const resolved of pipelines) {
      const { name } = resolved.declared;
      resolved.engine.configure(this.adapt(resolved));
      if (resolved.checked !== this.active.get(name)?.checked) changed.push(name);
      active.set(name, resolved);
    }
    changed.push(...[...this.active.keys()].filter((name) => !active.has(name)));
    this.active = active;
    return changed;
  }
}
