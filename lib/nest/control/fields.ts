import { quote } from '../telemetry/text.js';

const KINDS = ['stop', 'update', 'chaos', 'isolate'] as const;

export type Kind = (typeof KINDS)[number];

/** The value of a current isolation or chaos stop. */
export const ON = 'on';
/** The value of any control that has been taken back. */
export const OFF = '';
/** The value of `setChaos(name, false)`. */
export const NO_CHAOS = 'false';

export const fieldOf = (kind: Kind, pipeline = ''): string => `${kind}:${pipeline}`;

/** The end of a log line about a control. */
export const where = ({ kind, name }: { kind: Kind; name: string }): string =>
  kind === 'stop' ? ': all chaos' : `: pipeline=${quote(name)}`;

/** A control as the object of a sentence. */
export function inWords({ kind, name }: { kind: Kind; name: string }): string {
  const what = { update: 'an update of', chaos: 'chaos in', isolate: 'the isolation of' };
  return kind === 'stop' ? 'the stop of all chaos' : `${what[kind]} ${quote(name)}`;
}

/** Gives nothing for a kind that only a later release knows. */
export function parseField(field: string): { kind: Kind; name: string } | undefined {
  const kind = KINDS.find((it) => field.startsWith(`${it}:`));
  return kind && { kind, name: field.slice(kind.length + 1) };
}
