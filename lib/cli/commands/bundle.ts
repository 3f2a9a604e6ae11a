import { stat } from 'node:fs/promises';
import { join, parse, relative } from 'node:path';
import { type Command, Option } from 'commander';
import { ARCHITECTURES, type Architecture } from '../../bundle/binding.ts';
import { bundle } from '../../bundle/bundle.ts';
import { print, tell } from '../process.ts';

interface BundleFlags {
  readonly arch: Architecture;
  readonly out?: string;
  readonly include?: readonly string[];
  readonly zip: boolean;
}

export function define(command: Command): void {
  const architecture = new Option('--arch <name>', "the function's architecture, or host to run the bundle here");
  command
    .argument('<file>', 'a YAML file, or a module that exports a handler or has a query as its default export')
    .addOption(architecture.choices(ARCHITECTURES).default('arm64'))
    .option('-o, --out <folder>', 'where the bundle goes, with FOLDER.zip beside it (default: .build/NAME)')
    .option('--include <path...>', "files and folders to add, from below the file's folder")
    .option('--no-zip', 'write only the folder')
    .action(async (entry: string, { arch, out, include, zip }: BundleFlags) => {
      const folder = out ?? join('.build', parse(entry).name);
      const path = await bundle({ entry, folder, architecture: arch, include, zip, tell });
      const size = zip ? `, ${((await stat(path)).size / 1e6).toFixed(1)} MB` : '';
      tell(`Bundled ${entry} for ${arch}${size}. Its handler is index.handler.`);
      print(relative('.', path));
    });
}
