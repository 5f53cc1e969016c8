const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];

const UNITS: readonly [RegExp, number][] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
];

const AMOUNT = String.raw`(\d+(?:\.\d+)?|\.\d+)`;
const PART = new RegExp(String.raw`${AMOUNT}\s*([a-z]+)\s*`, 'gy');
const ISO_8601 = new RegExp(
  `^p(?=.)(?:${AMOUNT}d)?(?:t(?=.)(?:${AMOUNT}h)?(?:${AMOUNT}m)?(?:${AMOUNT}s)?)?$`,
);
const TIME_SPAN = /^(?:(\d+)\.)?([01]?\d|2[0-3]):([0-5]?\d):([0-5]?\d(?:\.\d+)?)$/;

/** The milliseconds in `500 ms`, `2 seconds`, `1m30s`, `PT2S` or .NET's `00:00:02`. */
export function readDuration(written: string): number | undefined {
  const text = written.toLowerCase();
  const [, ...amounts] = ISO_8601.exec(text) ?? TIME_SPAN.exec(text) ?? [];
  const ms =
    amounts.length > 0
      ? [DAY, HOUR, MINUTE, SECOND].reduce(
          (sum, unit, i) => sum + Number(amounts[i] ?? 0) * unit,
          0,
        )
      : sumOfParts(text);
  // Rounded to a nanosecond, or '1.1 s' would be 1100.0000000000002.
  return ms === undefined ? undefined : Number(ms.toFixed(6));
}

function sumOfParts(text: string): number | undefined {
  let [sum, read, previous] = [0, 0, Infinity];
  for (const [part, amount, name = ''] of text.matchAll(PART)) {
    const unit = UNITS.find(([names]) => names.test(name))?.[1];
    // Units must shrink: `1s 2s` is a list that lacks its comma, not three seconds.
    if (unit === undefined || unit >= previous) return undefined;
    [sum, read, previous] = [sum + Number(amount) * unit, read + part.length, unit];
  }
  return read > 0 && read === text.length ? sum : undefined;
}

/** For a file's spelling of a duration, such as `'5 sec'`, the one that code takes: `'5s'`. */
export function respell(written: unknown): string | undefined {
  const ms = typeof written === 'string' ? readDuration(written.trim()) : undefined;
  if (!ms) return undefined;
  const units = Object.entries({ d: DAY, h: HOUR, m: MINUTE, s: SECOND });
  const [unit, length] = units.find(([, length]) => ms % length === 0) ?? ['ms', 1];
  return `${ms / length}${unit}`;
}
