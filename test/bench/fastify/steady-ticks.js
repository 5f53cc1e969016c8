// After a full garbage collection at an unlucky moment, Node's `process.nextTick` stays several times
// slower for the life of the process, which costs a request about 4 µs. That would drown what we measure,
// so every server keeps one tick's object alive, and with it what V8 has learnt of their shape.
import { executionAsyncResource } from 'node:async_hooks';

await new Promise((resolve) => {
  process.nextTick(() => resolve((globalThis.keptTick = executionAsyncResource())));
});
