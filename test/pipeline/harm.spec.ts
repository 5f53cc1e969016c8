import { judge, TARGETS } from '../bench/harm/judge.js';
import { scenarioOf } from '../bench/harm/scenarios.js';

// Consecutive seeds go through the kinds of trouble. `npm run bench:harm` runs hundreds of others.
const scenarios = Array.from({ length: 28 }, (_, index) => scenarioOf(index + 1, 40));

describe('a pipeline, beside its twin without limits', () => {
  const judged = new Set<string>();

  it.each(scenarios)('does no harm: $kind, $limits (seed $seed)', async (scenario) => {
    const figures = await judge(scenario);
    const situations = Object.keys(TARGETS).filter((it) => it in figures);
    situations.forEach((it) => judged.add(it));
    const missed = situations.filter((it) => !(figures[it] >= TARGETS[it]));
    expect(missed.map((it) => `${it}: ${figures[it]}`)).toEqual([]);
  });

  it('has been judged in every situation', () => {
    expect([...judged].sort()).toEqual(Object.keys(TARGETS).sort());
  });
});
