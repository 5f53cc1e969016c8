import { Unreadable } from './tree.js';

/** A file's text with plain line ends. Bytes that are not valid in its encoding become U+FFFD. */
export function decode(bytes: Uint8Array): string {
  const text = fromBytes(Buffer.from(bytes))
    .replace(/^\uFEFF+/, '')
    .replace(/\r{0,2}\n|\r/g, '\n');
  const nul = text.indexOf('\0');
  if (nul < 0) return text;
  const message = 'holds a NUL character, so it is binary, damaged or UTF-32; save it as UTF-8';
  throw new Unreadable(message, text.slice(0, nul).split('\n').length);
}

function fromBytes(bytes: Buffer): string {
  const [first, second] = bytes;
  // Without a byte-order mark, detect UTF-16 by the zero byte of its first ASCII character.
  const little = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const big = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  if (!little && !big) return bytes.toString('utf8');
  if (bytes.length % 2 === 1) throw new Unreadable('ends in the middle of a UTF-16 character');
  return (big ? bytes.swap16() : bytes).toString('utf16le');
}
