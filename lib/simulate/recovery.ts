/** The calls that were made in some time, and how many of them fared well. */
export interface Sample {
  readonly calls: number;
  readonly well: number;
}

/** Calls have recovered when this share of as many fare well as before. */
const RECOVERED = 0.95;
/** A difference of so many standard deviations is no chance. */
const SIGMAS = 3;
/** They must stay so for these seconds and these calls. */
const STAYS = { seconds: 5, calls: 50 };

/**
 * After how many of the seconds calls fare as in the calm, or `null` if they never do. Where some fail
 * even in the calm, any second may look bad, so a shortfall is summed until it is beyond chance.
 */
export function secondsToRecover(calm: Sample, seconds: readonly Sample[]): number | null {
  if (calm.calls > 0 && calm.well === 0) return null;
  const usual = calm.calls > 0 ? calm.well / calm.calls : 1;
  const noise = (share: number, calls: number): number =>
    SIGMAS * Math.sqrt(calls * share * (1 - share));
  // The calm is a sample too, and may have been a lucky one.
  const least = Math.max(
    usual / 2,
    RECOVERED * (usual - noise(usual, calm.calls) / (calm.calls || 1)),
  );

  let [since, calls, shortfall] = [0, 0, 0];
  for (const [at, second] of seconds.entries()) {
    calls += second.calls;
    shortfall += least * second.calls - second.well;
    if (shortfall > noise(least, calls)) [since, calls, shortfall] = [at + 1, 0, 0];
    else if (shortfall <= 0 && at + 1 - since >= STAYS.seconds && calls >= STAYS.calls)
      return since;
  }
  return since === 0 || shortfall < 0 ? since : null;
}
