import type { DataType, Field } from '../../../core/types.ts';
import { MessageBuilder } from '../protobuf.ts';
import { Type, TypeKind } from '../spec.ts';

/** The children of a node in ORC's type tree. */
export function partsOf(type: DataType): readonly Field[] {
  switch (type.kind) {
    case 'struct':
      return type.fields;
    case 'array':
      return [{ name: 'element', type: type.element }];
    case 'map':
      return [
        { name: 'key', type: type.key },
        { name: 'value', type: type.value },
      ];
    default:
      return [];
  }
}

/** The footer's entries for a type that has the given id, and for all within it, parents first. */
export function encodeTypes(type: DataType, id = 0): Uint8Array[] {
  const descendants: Uint8Array[] = [];
  const childIds = partsOf(type).map((part) => {
    const childId = id + 1 + descendants.length;
    for (const entry of encodeTypes(part.type, childId)) descendants.push(entry);
    return childId;
  });
  const message = new MessageBuilder().unsigned(Type.kind, TypeKind[type.kind]).packed(Type.subtypes, childIds);
  if (type.kind === 'struct') message.text(Type.fieldNames, ...type.fields.map((field) => field.name));
  if (type.kind === 'decimal') message.unsigned(Type.precision, type.precision).unsigned(Type.scale, type.scale);
  return [message.finish(), ...descendants];
}
