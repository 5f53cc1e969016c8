/** What became of some calls. Each counts at the time when it was made. */
export interface CallCounts {
  readonly calls: number;
  /** The dependency answered them with success, while their callers still waited. */
  readonly succeeded: number;
  /** A fallback answered them. */
  readonly covered: number;
  /** A circuit, a rate limit or a bulkhead turned them away. */
  readonly refused: number;
  /** They ended in an error or a timeout, or outlasted their callers' patience. */
  readonly failed: number;
  /** The requests that reached the dependency for these calls, however late. */
  readonly attempts: number;
  /** Milliseconds until callers had any outcome, a quick refusal too, or gave up. 0 without calls. */
  readonly p50: number;
  readonly p99: number;
}

export interface PhaseResult extends CallCounts {
  /** Milliseconds from the start of the run. */
  readonly start: number;
  readonly duration: number;
  /** False if the phase changes anything. */
  readonly isNormal: boolean;
  /** How many of its calls the dependency had the capacity for. */
  readonly possible: number;
}

export interface SimulatedSecond extends CallCounts {
  /** The calls that the dependency was working on or had queued, at the end of the second. */
  readonly backlog: number;
  /** The limits of the replicas' bulkheads added up, or the shared one. Absent without a bulkhead. */
  readonly limit?: number;
  /** The replicas whose circuit was not closed. */
  readonly openCircuits: number;
}

/** One pipeline in one scenario. */
export interface SimulationRun extends CallCounts {
  readonly pipeline: string;
  readonly scenario: string;
  /** The calls of the phases that are not normal, together. Absent if there is no such phase. */
  readonly trouble?: CallCounts;
  /**
   * Milliseconds from the end of the trouble until calls fare as they did before it, in whole seconds.
   * A call fares well if it succeeds within twice the earlier p99, and nearly the same share must do
   * so again. A shortfall that chance could explain is passed over.
   * `null` if they never do, or if none succeeded before. Absent unless the scenario has normal
   * phases before and after.
   *
   * @remarks
   * The figure means little for a circuit that also opens in normal times, so look at its chart.
   */
  readonly timeToRecover?: number | null;
  readonly phases: readonly PhaseResult[];
  readonly seconds: readonly SimulatedSecond[];
}

export interface Simulation {
  readonly runs: readonly SimulationRun[];
  /** What the simulation has left out of the pipelines, in words. */
  readonly notes: readonly string[];
}
