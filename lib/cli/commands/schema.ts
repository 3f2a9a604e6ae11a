import { type Command, Option } from 'commander';
import { declareOptions } from '../../core/options.ts';
import { Schema } from '../../core/schema.ts';
import type { DataType, Field } from '../../core/types.ts';
import { FORMAT_NAMES, type FormatName } from '../../formats/read/formats.ts';
import { inferSchema } from '../../formats/read/infer.ts';
import { readOptions } from '../../formats/read/options.ts';
import { settingsArgument } from '../arguments.ts';
import { print, tell } from '../process.ts';

interface SchemaFlags {
  readonly format?: FormatName;
  readonly option?: Readonly<Record<string, string>>;
  readonly typescript?: boolean;
}

const sampleOptions = declareOptions('--option', readOptions, { aliases: { delimiter: 'sep' } });

export function define(command: Command): void {
  const formats = FORMAT_NAMES.filter((name) => name !== 'deadLetters');
  command
    .argument('<sample>', 'a local file of records')
    .addOption(new Option('--format <name>', 'its format (default: told from its content)').choices(formats))
    .option('-o, --option <name=value>', 'a read option, such as sep=";" (repeatable)', settingsArgument)
    .option('--typescript', 'print a schema({ ... }) call in place of DDL')
    .action(async (sample: string, flags: SchemaFlags) => {
      const schema = new Schema(await inferSchema(sample, flags.format, sampleOptions.parse(flags.option ?? {})));
      if (flags.typescript) print(`schema({\n${schema.fields.map((field) => `  ${fieldCode(field)},\n`).join('')}})`);
      else print(String(schema));
      if (process.stdout.isTTY) tell('These types fit the sample. Widen any that later records may outgrow.');
    });
}

function fieldCode({ name, type }: Field): string {
  return `${/^[A-Za-z_$][\w$]*$/.test(name) ? name : JSON.stringify(name)}: ${typeCode(type)}`;
}

function typeCode(type: DataType): string {
  return `t.${type.kind}(${argumentsCode(type)})${type.nullable ? '.nullable()' : ''}`;
}

function argumentsCode(type: DataType): string {
  switch (type.kind) {
    case 'decimal':
      return `${type.precision}, ${type.scale}`;
    case 'array':
      return typeCode(type.element);
    case 'map':
      return `${typeCode(type.key)}, ${typeCode(type.value)}`;
    case 'struct':
      return `{ ${type.fields.map(fieldCode).join(', ')} }`;
    default:
      return '';
  }
}
