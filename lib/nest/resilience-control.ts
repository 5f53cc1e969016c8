import { closeCircuits, isolateCircuits } from '../pipeline/circuits.js';
import type { PipelineName } from './pipeline-names.js';
import type { Runtime } from './runtime.js';

/** Steers the application's pipelines while it runs. */
export class ResilienceControl {
  /** @internal */
  constructor(private readonly runtime: Runtime) {}

  /** Holds the pipeline's circuit open until `close`. */
  async isolate(name: PipelineName): Promise<void> {
    isolateCircuits(this.runtime.get(name).engine);
    await Promise.resolve();
  }

  /** Closes the pipeline's circuit, open or isolated, and forgets its failures. */
  async close(name: PipelineName): Promise<void> {
    closeCircuits(this.runtime.get(name).engine);
    await Promise.resolve();
  }
}
