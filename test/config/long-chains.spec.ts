import { kindsOf, mistakes, start } from '../support/nest.js';

/** `p0` extends `p1`, and so on up to the last, which is `end`. */
function chain(links, end = { retry: true }) {
  const entries = Array.from({ length: links }, (_, i) => [`p${i}`, { extends: `p${i + 1}` }]);
  return [...entries, [`p${links}`, end]];
}
const boot = (entries) => start({ pipelines: Object.fromEntries(entries) });

describe.each([
  ['children first', (entries) => entries],
  ['parents first', (entries) => entries.reverse()],
])('a chain of extends, written %s', (_, order) => {
  it('may have 1,000 links', async () => {
    expect(kindsOf(await boot(order(chain(1000))), 'p0')).toEqual(['retry']);
  });

  it.each([1001, 10_000])('is refused with %d, where it passes the limit', async (links) => {
    const message = await mistakes(boot(order(chain(links))));
    expect(message.match(/pipelines\.p\d+\S*/g)).toEqual([`pipelines.p${links - 1001}.extends:`]);
    expect(message).toContain('a chain of more than 1000 pipelines');
  });

  it('is refused if it is a long cycle', async () => {
    const message = await mistakes(boot(order(chain(10_000, { extends: 'p0' }))));
    expect(message).toContain('a chain of more than 1000 pipelines');
  });
});
