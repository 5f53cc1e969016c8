import type { CircuitHandle } from '../../core/strategy.js';

/** One switch for any number of circuits. In a Nest module, `ResilienceControl` does this by name. */
export class CircuitBreakerManualControl {
  private readonly circuits = new Set<CircuitHandle>();
  private isolated: boolean;

  /** @param options `isolated` makes its circuits start isolated. */
  constructor(options: { isolated?: boolean } = {}) {
    this.isolated = options.isolated ?? false;
  }

  /**
   * Holds every circuit open, those built later too, until `close`.
   *
   * @example
   * const manualControl = new CircuitBreakerManualControl();
   * createPipeline({ circuitBreaker: { manualControl } });
   * await manualControl.isolate();
   */
  isolate(): Promise<void> {
    this.isolated = true;
    for (const circuit of this.circuits) circuit.isolate();
    return Promise.resolve();
  }

  /**
   * Closes every circuit, and forgets its failures.
   *
   * @example
   * await manualControl.close();
   */
  close(): Promise<void> {
    this.isolated = false;
    for (const circuit of this.circuits) circuit.close();
    return Promise.resolve();
  }

  /** @internal */
  attach(circuit: CircuitHandle): void {
    this.circuits.add(circuit);
    if (this.isolated) circuit.isolate();
  }

  /** @internal */
  detach(circuit: CircuitHandle): void {
    this.circuits.delete(circuit);
  }
}
