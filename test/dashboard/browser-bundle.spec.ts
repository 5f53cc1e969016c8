import { ROOT } from '../docs/examples.js';
import { run } from '../package/workspace.js';

const node = (...args: string[]) => run(ROOT, process.execPath, ...args);

describe("the page's browser code", () => {
  it('is what bundle.ts holds', async () => {
    await expect(node('scripts/build-page.js', '--check')).resolves.toBe('');
  });

  it("agrees with the protocol's types", async () => {
    const checked = node('node_modules/typescript7/bin/tsc', '-p', 'lib/dashboard/page/browser');
    await expect(checked).resolves.toBe('');
  }, 150_000);
});
