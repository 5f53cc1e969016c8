export type ControlStore = object;
