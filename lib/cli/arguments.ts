import { parseArgs, type ParseArgsConfig } from 'node:util';
import { show } from '../core/util/show.js';
import { suggest } from '../core/util/suggest.js';
import { messageOf } from './text.js';

/** A mistake in the command line itself. */
export class UsageError extends Error {}

type Flags = NonNullable<ParseArgsConfig['options']>;
type Values<F extends Flags> = ReturnType<typeof parseArgs<{ options: F }>>['values'];

export const COMMON_FLAGS = { module: { type: 'string', multiple: true } } as const;

/** Reads a command's flags, and the configuration file's name if there is one. */
export function readArguments<F extends Flags>(
  args: string[],
  options: F,
): { file: string | undefined; flags: Values<F> } {
  const known = Object.keys(options);
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value } = token;
    if (!known.includes(name)) {
      const flags = known.map((it) => `--${it}`);
      throw new UsageError(`unknown option ${rawName}; ${suggest(rawName, flags)}`);
    }
    if (value?.trim() === '') throw new UsageError(`${rawName} needs a value`);
  }

  let parsed;
  try {
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError(messageOf(error).replaceAll('\n', ' '), { cause: error });
  }
  const [file, extra] = parsed.positionals;
  if (extra !== undefined) {
    throw new UsageError(`expected one file, found ${show(file)} and ${show(extra)}`);
  }
  return { file, flags: parsed.values };
}
