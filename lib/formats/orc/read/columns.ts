import { LIMITS } from '../../../core/limits.ts';
import type { DataType } from '../../../core/types.ts';
import { damaged, LEAVE_OUT, unsupported } from '../errors.ts';
import type { Message } from '../protobuf.ts';
import { Attribute, Type, TypeKind } from '../spec.ts';

/** A node of a file's type tree. */
export interface Column {
  readonly id: number;
  readonly name: string;
  /** The names from the root down, for errors. */
  readonly path: string;
  readonly type: DataType;
  readonly children: readonly Column[];
  /** Set where one Millrace type stands for several ways of storing it. */
  readonly variant?: 'instant' | 'micros' | 'unbounded';
}

/** The name of the one column of a file whose root is no struct. */
const ROOT_NAME = 'value';

/** Hive 0.11 and 0.12 declared neither precision nor scale. */
const UNBOUNDED_DECIMAL = { kind: 'decimal', precision: 38, scale: 18, nullable: true } as const;

const SCALARS = new Map<number, DataType>([
  ...(
    [
      'boolean',
      'tinyint',
      'smallint',
      'int',
      'bigint',
      'float',
      'double',
      'string',
      'binary',
      'date',
      'timestamp',
    ] as const
  ).map((kind) => [TypeKind[kind], { kind, nullable: true }] as const),
  [TypeKind.varchar, { kind: 'string', nullable: true }],
  [TypeKind.char, { kind: 'string', nullable: true }],
]);

const TIMESTAMP = { kind: 'timestamp', nullable: true } as const;

export interface Projection {
  readonly columns: readonly Column[];
  /** The struct that holds them, unless the root is itself the one column. */
  readonly rootId: number | undefined;
}

/** The top-level columns, or those of them that `wanted` names, in the file's order. */
export function project(types: readonly Message[], wanted: readonly string[] | undefined): Projection {
  const tree = new TypeTree(types);
  const names = wanted && new Set(wanted.map((name) => name.toLowerCase()));
  const isStruct = tree.node(0).number(Type.kind) === TypeKind.struct;
  const members = isStruct ? tree.members(0) : [{ id: 0, name: ROOT_NAME }];
  const columns = members
    .filter(({ name }) => names?.has(name.toLowerCase()) ?? true)
    .map(({ id, name }) => tree.column(id, name, name, 0));
  return { columns, rootId: isStruct ? 0 : undefined };
}

class TypeTree {
  readonly #types: readonly Message[];

  constructor(types: readonly Message[]) {
    this.#types = types;
    // Children come after their parent and have no other, so that no walk can loop or meet a type twice.
    const adopted = new Set<number>();
    types.forEach((type, id) => {
      for (const child of type.numbers(Type.subtypes)) {
        if (child <= id || child >= types.length || adopted.has(child)) throw damaged('its types do not form a tree');
        adopted.add(child);
      }
    });
    if (adopted.size !== types.length - 1) throw damaged('its types do not form a tree');
  }

  node(id: number): Message {
    const node = this.#types[id];
    if (!node) throw damaged(`it has no type ${id}`);
    return node;
  }

  members(id: number): { id: number; name: string }[] {
    const ids = this.node(id).numbers(Type.subtypes);
    const names = this.node(id).texts(Type.fieldNames);
    if (names.length !== ids.length) throw damaged(`a struct has ${ids.length} fields and ${names.length} names`);
    return ids.map((child, at) => ({ id: child, name: names[at] ?? '' }));
  }

  column(id: number, name: string, path: string, depth: number): Column {
    if (depth > LIMITS.nestingDepth) {
      throw unsupported(`nests the column "${path}" more than ${LIMITS.nestingDepth} deep`, LEAVE_OUT);
    }
    const node = this.node(id);
    const kind = node.number(Type.kind);
    if (kind === TypeKind.union) throw unsupported(`has a union in the column "${path}"`, LEAVE_OUT);
    const members =
      kind === TypeKind.struct
        ? this.members(id)
        : node.numbers(Type.subtypes).map((child, at) => ({ id: child, name: partName(kind, at) }));
    const children = members.map((child) => this.column(child.id, child.name, `${path}.${child.name}`, depth + 1));
    const meaning = children.length === 0 ? scalarOf(node, path) : { type: compoundOf(kind, children, path) };
    return { id, name, path, children, ...meaning };
  }
}

function partName(kind: number, at: number): string {
  if (kind !== TypeKind.map) return 'element';
  return at === 0 ? 'key' : 'value';
}

function compoundOf(kind: number, children: readonly Column[], path: string): DataType {
  const [first, second] = children;
  if (kind === TypeKind.struct) {
    return { kind: 'struct', fields: children.map(({ name, type }) => ({ name, type })), nullable: true };
  }
  if (kind === TypeKind.array && first && !second) return { kind: 'array', element: first.type, nullable: true };
  if (kind === TypeKind.map && first && second && children.length === 2) {
    return { kind: 'map', key: { ...first.type, nullable: false }, value: second.type, nullable: true };
  }
  throw damaged(`the type of the column "${path}" cannot have ${children.length} parts`);
}

function scalarOf(node: Message, path: string): Pick<Column, 'type' | 'variant'> {
  const kind = node.number(Type.kind);
  if (kind === TypeKind.decimal) return decimalOf(node, path);
  if (kind === TypeKind.instant) return { type: TIMESTAMP, variant: 'instant' };
  if (kind === TypeKind.bigint && sparkTypeOf(node) === 'timestamp_ntz') return { type: TIMESTAMP, variant: 'micros' };
  const type = SCALARS.get(kind);
  if (type) return { type };
  if (kind === TypeKind.array || kind === TypeKind.map) throw damaged(`the type of the column "${path}" has no parts`);
  const what = kind === TypeKind.struct ? 'a struct without fields' : `a type of kind ${kind}`;
  throw unsupported(`has ${what} in the column "${path}"`, LEAVE_OUT);
}

function decimalOf(node: Message, path: string): Pick<Column, 'type' | 'variant'> {
  const [precision, scale] = [node.number(Type.precision), node.number(Type.scale)];
  if (precision === 0) return { type: UNBOUNDED_DECIMAL, variant: 'unbounded' };
  if (precision > 38 || scale > precision) throw damaged(`the column "${path}" is DECIMAL(${precision},${scale})`);
  return { type: { kind: 'decimal', precision, scale, nullable: true } };
}

/** Spark stores types that ORC lacks as integers, and notes what they were. */
function sparkTypeOf(node: Message): string | undefined {
  const attributes = node.messages(Type.attributes);
  return attributes.find((pair) => pair.text(Attribute.key) === 'spark.sql.catalyst.type')?.text(Attribute.value);
}
