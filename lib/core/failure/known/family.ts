/** What an error of a known client means. */
export type Meaning =
  /** A caller's input can cause it: a broken constraint, an invalid value, a message that is too large. */
  | 'bad-data'
  /** The client was told to find a record or throw. */
  | 'no-record'
  /** It will pass, and the work was certainly not done: a deadlock, a failover, throttling. */
  | 'turned-down'
  /** It will pass, and no answer came: a lost connection or a timeout. At a COMMIT, that is `in-doubt`. */
  | 'unanswered'
  /** The work may have been committed. */
  | 'in-doubt'
  /** Nothing follows from it, whatever its name suggests. */
  | 'unknown'
  /** The HTTP status that it stands for, where it has none or that of a client error. */
  | 400
  | 401
  | 403
  | 404
  | 408
  | 429
  | 500
  | 503;

/** A value itself, or a pattern for text. `true` stands for any value that is present. */
export type Pattern = string | number | RegExp | true;

/**
 * The errors of one client, as data. A path such as `meta.code` leads through properties, where `*`
 * stands for each item of an array, and `class` for the name of the error's class.
 */
export interface Family {
  /** An error belongs to the family if it has all the properties of one of these, by path. */
  readonly marks: readonly Readonly<Record<string, Pattern>>[];
  /** The paths at which to look for a code. The first that has a row decides. */
  readonly codeAt: readonly string[];
  /** The codes of each meaning. The first that matches decides. */
  readonly rows: readonly (readonly [Meaning, ...Pattern[]])[];
}
