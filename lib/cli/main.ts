import { describeProblem, ResilienceConfigError } from '../core/errors.js';
import { show } from '../core/util/show.js';
import { suggest } from '../core/util/suggest.js';
import { UsageError } from './arguments.js';
import { checkCommand } from './check/command.js';
import { COMMAND, HELP } from './help.js';
import { simulateCommand } from './simulate/command.js';
import type { Terminal } from './terminal.js';
import { labelled, lines, messageOf } from './text.js';

const COMMANDS = new Map([
  ['simulate', simulateCommand],
  ['check', checkCommand],
]);

/** Gives the exit code: 1 for a mistake in what was read, and 2 for one in the command line. */
export async function main(argv: readonly string[], terminal: Terminal): Promise<number> {
  const [name, ...args] = argv;
  const has = (...flags: string[]): boolean => argv.some((it) => flags.includes(it));
  if (name === undefined) {
    terminal.err(HELP);
    return 2;
  }
  if (name === 'help' || has('--help', '-h')) {
    terminal.out(HELP);
    return 0;
  }
  if (has('--version', '-v')) {
    terminal.out(`${terminal.version()}\n`);
    return 0;
  }

  try {
    const command = COMMANDS.get(name);
    if (command) return await command(args, terminal);
    throw new UsageError(`unknown command ${show(name)}; ${suggest(name, COMMANDS.keys())}`);
  } catch (error) {
    const messages =
      error instanceof ResilienceConfigError
        ? error.problems.map(describeProblem)
        : [messageOf(error)];
    terminal.err(lines(labelled('error', messages)));
    if (!(error instanceof UsageError)) return 1;
    terminal.err(`See ${COMMAND} --help.\n`);
    return 2;
  }
}
