export type CircuitStore = object;
