import Sequencer from '@jest/test-sequencer';
import { isSlow } from './slow.js';

/** With no timings cached, Jest starts with the largest files, and a slow one may end up alone. */
export default class SlowFirst extends Sequencer {
  async sort(tests) {
    const sorted = await super.sort(tests);
    const slow = new Set(sorted.filter(({ path }) => isSlow(path)));
    return [...new Set([...slow, ...sorted])];
  }
}
