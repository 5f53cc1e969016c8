export type { PhaseResult, Simulation, SimulationRun, SimulatedSecond } from './results.js';
export type { Scenario, ScenarioPhase } from './scenario.js';
export { type ScenarioName, scenarios } from './scenarios.js';
export { simulate, type SimulateOptions } from './simulate.js';
