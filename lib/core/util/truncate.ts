/** At most `length` characters, the last of which is `…` if any were cut. */
export function truncate(text: string, length = 200): string {
  if (text.length <= length) return text;
  // Copied, because V8 keeps the whole of a string alive for the sake of a slice.
  return `${Buffer.from(text.slice(0, length - 1)).toString()}…`;
}
