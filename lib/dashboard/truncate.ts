const MAX_LENGTH = 200;

export function truncate(text: string): string {
  if (text.length <= MAX_LENGTH) return text;
  // Copied, because V8 keeps the whole of a string alive for the sake of a slice.
  return `${Buffer.from(text.slice(0, MAX_LENGTH - 1)).toString()}…`;
}
