import { inLineOrder } from '../../config/validate.js';
import { describeProblem } from '../../core/errors.js';
import type { Bound, Bounds } from '../../core/limits/bounds.js';
import { endsCalls } from '../../pipeline/resolve/endless-queues.js';
import type { ResolvedPipeline } from '../../pipeline/resolve/resolved-pipeline.js';
import { COMMON_FLAGS, readArguments } from '../arguments.js';
import { examine } from '../examine.js';
import { readInputs } from '../inputs.js';
import type { Terminal } from '../terminal.js';
import { counted, labelled, paragraphs, table, timeText } from '../text.js';
import { boundsOf } from './bounds.js';

const NOT_COUNTED =
  "The times leave out your hooks and fallback functions, injected chaos, and waits for a shared limit's store.";

const FLAGS = { ...COMMON_FLAGS, strict: { type: 'boolean' } } as const;

export async function checkCommand(args: string[], terminal: Terminal): Promise<number> {
  const { file, flags } = readArguments(args, FLAGS);
  const inputs = await readInputs(file, flags.module, terminal);
  const { problems, warnings, pipelines, notes } = examine(inputs);
  const findings = inLineOrder([
    ...problems.map((it) => ({ ...it, label: 'error' })),
    ...warnings.map((it) => ({ ...it, label: 'warning' })),
  ]).map((it) => `${it.label}: ${describeProblem(it)}`);
  const summary = [`${counted(problems.length, 'error')}, ${counted(warnings.length, 'warning')}.`];
  // Figures from a file that was read only in part would mislead.
  if (problems.length > 0) {
    terminal.out(paragraphs(findings, summary));
    return 1;
  }
  const limits =
    pipelines.length > 0 ? limitsTable(pipelines, inputs.app?.methods) : ['No pipeline to show.'];
  const allNotes = pipelines.length > 0 ? [...notes, NOT_COUNTED] : notes;
  terminal.out(paragraphs(findings, limits, labelled('note', allNotes), summary));
  return flags.strict && warnings.length > 0 ? 1 : 0;
}

function limitsTable(
  pipelines: readonly ResolvedPipeline[],
  methods: readonly string[] = [],
): string[] {
  // What a method inherits through `super` runs inside its own pipeline.
  const rows = pipelines
    .filter(({ declared }) => !declared.within?.length)
    .map(({ declared: { name }, strategies }) => {
      const usual = boundsOf(strategies, { retryAfter: false });
      const asked = boundsOf(strategies, { retryAfter: true });
      const isUntimed = methods.includes(name) && !strategies.some(endsCalls);
      const remark = isUntimed ? 'no timeout' : '';
      return [name, timeOf(usual), attemptsOf(usual), difference(usual, asked), remark];
    });
  const all = [
    ['Pipeline', 'Longest call', 'Most attempts', 'If Retry-After is sent', 'Remark'],
    ...rows,
  ];
  return table(all.map((row) => row.filter((_, column) => rows.some((it) => it[column]))));
}

function difference(usual: Bounds, asked: Bounds): string {
  const attempts = asked.attempts === Infinity ? 'any number of' : attemptsOf(asked);
  return [
    ...(asked.time === usual.time ? [] : [timeOf(asked)]),
    ...(asked.attempts === usual.attempts ? [] : [`${attempts} attempts`]),
  ].join(', ');
}

const timeOf = ({ time }: Bounds): string => inWords(time, timeText);

const attemptsOf = ({ attempts }: Bounds): string =>
  inWords(attempts, (count) => count.toLocaleString('en'));

function inWords(limit: Bound, format: (value: number) => string): string {
  if (limit === 'function') return 'decided by a function';
  return limit === Infinity ? 'no limit' : format(limit);
}
