// What the rest of the library asks about an outcome. To read how it is judged, start at verdict.ts.
export { causeChain, isRefusal } from './causes.js';
export { FailureTest, type ShouldHandle, type ShouldHandleArguments } from './failure-test.js';
export type { FailureMatcher } from './matchers.js';
export { statusOf } from './status.js';
export { isFailure, isTransient } from './verdict.js';
