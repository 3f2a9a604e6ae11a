#!/usr/bin/env node
import { Command, Option } from 'commander';
import { COMMANDS } from './command-list.ts';
import { exit, guardOutput, reportFailure } from './process.ts';

const program = new Command('millrace')
  .description('Runs, checks and operates Millrace pipelines. A FILE is YAML, or a module that exports a query.')
  .addOption(new Option('--stack', "print a failure's stack trace and causes").env('MILLRACE_STACK'))
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('Add --help for the usage.');

guardOutput();
process.on('uncaughtException', fail);

try {
  const args = process.argv.slice(2);
  const named = args.find((arg) => !arg.startsWith('-') && arg !== 'help');
  for (const [name, { summary, load }] of Object.entries(COMMANDS)) {
    const command = program.command(name).description(summary);
    // Only the command that runs is loaded, and with it its arguments and options.
    if (name === named) (await load()).define(command);
  }
  await program.parseAsync(args, { from: 'user' });
  await exit();
} catch (error) {
  await fail(error);
}

function fail(error: unknown): Promise<never> {
  reportFailure(error, program.opts().stack === true);
  process.exitCode = 1;
  return exit();
}
