import { simulate } from 'nestjs-resilience-pipelines/simulate';

/** The one run of one pipeline. */
export async function runOf(definition, scenario, seed?) {
  const { runs } = await simulate({ pipelines: { payments: definition }, scenario, seed });
  return runs[0];
}

export const lasting = (duration, rest = {}) => ({ ...rest, phases: [{ duration }] });

export function expectNear(actual, expected, margin) {
  expect(actual).toBeGreaterThanOrEqual(expected - margin);
  expect(actual).toBeLessThanOrEqual(expected + margin);
}
