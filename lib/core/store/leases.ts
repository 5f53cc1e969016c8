export type LeaseStore = object;
