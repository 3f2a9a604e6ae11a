import type { Cell } from '../../../core/cells.ts';
import type { DataType, Field } from '../../../core/types.ts';
import { valueToJson } from '../../../core/value-text.ts';
import { cellText, itemsOf } from './cast.ts';

/** A row of a columnar file has no bytes of its own, so its dead letter holds it as JSON. */
export function rowJson(fields: readonly Field[], cells: readonly Cell[]): Buffer {
  return Buffer.from(valueToJson(plain({ kind: 'struct', fields, nullable: true }, cells)));
}

function plain(type: DataType, cell: Cell = null): unknown {
  if (cell === null) return null;
  const items = itemsOf(cell);
  switch (type.kind) {
    case 'struct':
      return new Map(type.fields.map((field, at) => [field.name, plain(field.type, items[at])]));
    case 'array':
      return items.map((item) => plain(type.element, item));
    case 'map':
      return new Map(items.map(itemsOf).map(([key, value]) => [plain(type.key, key), plain(type.value, value)]));
    case 'decimal':
    case 'date':
    case 'timestamp':
      return cellText(type, cell);
    default:
      return cell;
  }
}
