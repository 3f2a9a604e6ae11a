import { type Cell, cellEncoder } from '../../core/cells.ts';
import { MillraceError } from '../../core/errors.ts';
import type { Json } from '../../core/json.ts';
import { type DataType, typeToDdl } from '../../core/types.ts';

const SCALARS = {
  boolean: 'boolean',
  tinyint: 'int',
  smallint: 'int',
  int: 'int',
  bigint: 'long',
  float: 'float',
  double: 'double',
  string: 'string',
  binary: 'bytes',
  date: { type: 'int', logicalType: 'date' },
  timestamp: { type: 'long', logicalType: 'timestamp-micros' },
} as const;

/** The Avro schema that `avroEncoder` writes. A nested record is named after its field, inside its parent's name. */
export function avroSchemaOf(type: DataType, fullName: string): Json {
  if (type.nullable) return ['null', avroSchemaOf({ ...type, nullable: false }, fullName)];
  switch (type.kind) {
    case 'decimal':
      return { type: 'bytes', logicalType: 'decimal', precision: type.precision, scale: type.scale };
    case 'array':
      return { type: 'array', items: avroSchemaOf(type.element, fullName) };
    case 'map':
      if (type.key.kind !== 'string') throw unwritable(`${typeToDdl(type)}: its maps have STRING keys. Cast them`);
      return { type: 'map', values: avroSchemaOf(type.value, fullName) };
    case 'struct': {
      const fields = type.fields.map(({ name, type: inner }) => {
        if (!/^[a-z_]\w*$/i.test(name))
          throw unwritable(`the name "${name}": it takes letters, digits and "_". Rename it`);
        // The suffix keeps a field that is named as a primitive type from naming its record so. The default lets the
        // schema evolve.
        return {
          name,
          type: avroSchemaOf(inner, `${fullName}.${name}_record`),
          default: inner.nullable ? null : undefined,
        };
      });
      return { type: 'record', name: fullName, fields };
    }
    default:
      return SCALARS[type.kind];
  }
}

/** Makes a function that writes a value, as a callback sees it, after a prefix. It throws `ValueError`. */
export function avroEncoder(type: DataType): (value: unknown, prefix: Uint8Array) => Buffer {
  const toCell = cellEncoder(type);
  const output = new AvroOutput();
  return (value, prefix) => {
    const cell = toCell(value);
    output.start(prefix);
    output.value(type, cell);
    return output.finish();
  };
}

class AvroOutput {
  #bytes = Buffer.allocUnsafe(1024);
  #length = 0;

  start(prefix: Uint8Array): void {
    this.#length = 0;
    this.#raw(prefix);
  }

  finish(): Buffer {
    return Buffer.from(this.#bytes.subarray(0, this.#length));
  }

  /** The cell has been checked against the type, so its own kind says most of how to write it. */
  value(type: DataType, cell: Cell): void {
    if (type.nullable) this.#integer(cell === null ? 0 : 1);
    if (cell === null) return;
    if (typeof cell === 'boolean') this.#byte(Number(cell));
    else if (typeof cell === 'string') this.#sized(Buffer.from(cell));
    else if (cell instanceof Uint8Array) this.#sized(cell);
    else if (typeof cell === 'object') this.#nested(type, cell);
    else if (type.kind === 'decimal') this.#sized(twosComplement(BigInt(cell)));
    else if (type.kind === 'float') this.#length = this.#room(4).writeFloatLE(Number(cell), this.#length);
    else if (type.kind === 'double') this.#length = this.#room(8).writeDoubleLE(Number(cell), this.#length);
    else this.#integer(cell);
  }

  #nested(type: DataType, cells: readonly Cell[]): void {
    if (type.kind === 'struct') {
      for (const [at, field] of type.fields.entries()) this.value(field.type, cells[at] ?? null);
    } else if (type.kind === 'array') {
      this.#block(type.element, cells);
    } else if (type.kind === 'map') {
      const key = { name: 'key', type: { ...type.key, nullable: false } };
      this.#block({ kind: 'struct', fields: [key, { name: 'value', type: type.value }], nullable: false }, cells);
    }
  }

  #block(item: DataType, cells: readonly Cell[]): void {
    if (cells.length > 0) this.#integer(cells.length);
    for (const cell of cells) this.value(item, cell);
    this.#integer(0);
  }

  #integer(value: number | bigint): void {
    if (value > -(2 ** 52) && value < 2 ** 52) {
      let rest = value < 0 ? -2 * Number(value) - 1 : 2 * Number(value);
      for (; rest >= 0x80; rest = Math.floor(rest / 128)) this.#byte((rest % 128) | 0x80);
      this.#byte(rest);
      return;
    }
    let rest = (BigInt(value) << 1n) ^ (BigInt(value) >> 63n);
    for (; rest >= 0x80n; rest >>= 7n) this.#byte(Number(rest & 0x7fn) | 0x80);
    this.#byte(Number(rest));
  }

  #sized(bytes: Uint8Array): void {
    this.#integer(bytes.length);
    this.#raw(bytes);
  }

  #raw(bytes: Uint8Array): void {
    this.#room(bytes.length).set(bytes, this.#length);
    this.#length += bytes.length;
  }

  #byte(byte: number): void {
    this.#room(1)[this.#length++] = byte;
  }

  #room(extra: number): Buffer {
    const needed = this.#length + extra;
    if (needed > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], needed * 2);
    return this.#bytes;
  }
}

function twosComplement(value: bigint): Buffer {
  let bits = 8;
  while (BigInt.asIntN(bits, value) !== value) bits += 8;
  return Buffer.from(
    BigInt.asUintN(bits, value)
      .toString(16)
      .padStart(bits / 4, '0'),
    'hex',
  );
}

function unwritable(problem: string): MillraceError {
  return new MillraceError('SINK_MISMATCH', `Avro cannot hold ${problem}.`);
}
