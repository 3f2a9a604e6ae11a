import { identifier } from '../batch/sql.ts';
import type { Step } from '../contracts/step.ts';
import { MillraceError } from '../core/errors.ts';
import { type DataType, type Field, typeToDdl } from '../core/types.ts';
import { kept, type Projected, projection } from './projections.ts';

/** A row for each element of an array, in its column, or for each entry of a map, in the columns `key` and `value`. */
export function explode(column: string, outer: boolean): Step {
  return {
    name: 'explode',
    async bind(input) {
      const exploded = input.require(column, 'its argument');
      const columns = input.fields.flatMap((field) => (field === exploded ? partsOf(field, outer) : [kept(field)]));
      return { ...projection('explode', columns), probes: undefined, sourceOf: undefined };
    },
  };
}

function partsOf({ name, type }: Field, outer: boolean): Projected[] {
  const part = (as: string, held: DataType, list: string): Projected => ({
    name: as,
    type: outer ? { ...held, nullable: true } : held,
    sql: () => `unnest(${outer ? `CASE WHEN len(${list}) > 0 THEN ${list} ELSE [NULL] END` : list})`,
  });
  const source = identifier(name);
  if (type.kind === 'array') return [part(name, type.element, source)];
  if (type.kind === 'map')
    return [part('key', type.key, `map_keys(${source})`), part('value', type.value, `map_values(${source})`)];
  throw new MillraceError('INVALID_PLAN', `"${name}" is ${typeToDdl(type)}. Only an ARRAY or a MAP can be exploded.`);
}
