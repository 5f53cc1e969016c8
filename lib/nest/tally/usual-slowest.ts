const MINUTE = 60_000;
const MINUTES_KEPT = 60;

/**
 * How long a pipeline's slow calls usually take to succeed. It must not learn that from an incident,
 * so it goes by the slowest success of each minute, and leaves out the slowest quarter of the minutes.
 */
export class UsualSlowest {
  /** The minutes of the last hour in which a call succeeded, oldest first. */
  private minutes: { readonly minute: number; slowest: number }[] = [];

  add(now: number, duration: number): void {
    const minute = Math.floor(now / MINUTE);
    const last = this.minutes.at(-1);
    if (last && last.minute >= minute) last.slowest = Math.max(last.slowest, duration);
    else this.minutes = [...this.keptAt(now), { minute, slowest: duration }];
  }

  /** 0 until calls have succeeded in two different minutes. */
  at(now: number): number {
    const slowest = this.keptAt(now).map(({ slowest }) => slowest);
    return slowest.sort((a, b) => b - a)[Math.ceil(slowest.length / 4)] ?? 0;
  }

  private keptAt(now: number): UsualSlowest['minutes'] {
    return this.minutes.filter(({ minute }) => now / MINUTE - minute < MINUTES_KEPT);
  }
}
