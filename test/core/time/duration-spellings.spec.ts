import { createPipeline } from 'nestjs-resilience-pipelines/core';

/** What the error for this timeout says to write in its place. */
function adviceFor(timeout: string) {
  try {
    createPipeline({ timeout } as never);
  } catch (error) {
    return /; write '(.*)'/.exec(error.message)?.[1];
  }
  throw new Error('The timeout was accepted');
}

describe('a duration in a spelling that only files take', () => {
  it.each([
    ['PT2S', '2s'],
    ['P1DT2H3M4S', '93784s'],
    ['00:01:30', '90s'],
    [' 1m 30s ', '90s'],
  ])('%j is to be written %j', (written, advice) => {
    expect(adviceFor(written)).toBe(advice);
  });

  it.each(['1s 2s', '1s 2m', '1m 2 weeks', '2 s!'])('is not guessed from %j', (written) => {
    expect(adviceFor(written)).toBeUndefined();
  });
});
