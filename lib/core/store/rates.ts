export type RateStore = object;
