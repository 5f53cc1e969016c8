/** The options by which a replica judges one strategy's shared state, each as text. */
export type Terms = Readonly<Record<string, string>>;

/** Picks the options that are set to plain values. A function cannot be compared across processes. */
export function termsOf<Settings>(settings: Settings, ...options: (keyof Settings)[]): Terms {
  return Object.fromEntries(
    options.flatMap((option) => {
      const value = settings[option];
      return typeof value === 'number' || typeof value === 'string' ? [[option, `${value}`]] : [];
    }),
  );
}

/** How far back counts go, in milliseconds. */
export interface Span {
  /** For the replica that asks. */
  readonly window: number;
  /** For the replica with the longest window. Older counts than `window` are kept for it. */
  readonly keep: number;
}

/** The replicas that share one strategy, as last heard of. The `Roster` keeps it up to date. */
export class Peers {
  /** This replica included. */
  count = 1;
  /** Each set of terms, other than this replica's, that one of them has. Normally there is none. */
  differing: readonly Terms[] = [];

  /** The largest value of the option among those terms, or 0. */
  largest(option: string): number {
    let largest = 0;
    for (const terms of this.differing) largest = Math.max(largest, Number(terms[option]) || 0);
    return largest;
  }
}
