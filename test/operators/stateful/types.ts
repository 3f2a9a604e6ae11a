// Compiled by types.test.ts, never run.
import { expectTypeOf } from 'vitest';
import { memorySource } from '../../../lib/connectors/memory/index.ts';
import {
  type AnyRow,
  agg,
  countWindow,
  format,
  readStream,
  type Stream,
  schema,
  t,
  window,
} from '../../../lib/index.ts';

declare function rowOf<Row>(stream: Stream<Row>): Row;

const Sale = schema({ shop: t.string(), at: t.timestamp(), units: t.bigint().nullable(), price: t.decimal(9, 2) });
const sales = readStream(memorySource(Sale)).withWatermark('at', '1 minute');

const hourly = sales.groupBy('shop', window('at', '1 hour')).agg({
  n: agg.count(),
  units: agg.sum('units'),
  price: agg.avg('price'),
  all: agg.collectList('units'),
  doubled: agg.expr(t.bigint(), '2 * count(*)'),
  untyped: 'sum(units * 2)',
});
expectTypeOf(rowOf(hourly)).toEqualTypeOf<{
  window_start: Date;
  window_end: Date;
  shop: string;
  n: bigint;
  units: bigint | null;
  price: string;
  all: bigint[];
  doubled: bigint;
  untyped: unknown;
}>();
expectTypeOf(rowOf(hourly.groupBy(window('window', '1 day')).count()).window_end).toEqualTypeOf<Date>();
expectTypeOf(rowOf(sales.groupBy().agg({ top: agg.max('price') }))).toEqualTypeOf<{ top: string | null }>();
expectTypeOf(rowOf(sales.groupBy(countWindow(5)).agg({ rows: agg.rows() }))).toEqualTypeOf<{
  rows: { shop: string; at: Date; units: bigint | null; price: string }[];
}>();
const untyped = readStream(memorySource(schema('k STRING, ts TIMESTAMP')));
expectTypeOf(rowOf(untyped.groupBy('k', window('ts', '1 day')).count())).toExtend<AnyRow & { count: bigint }>();

const shapes = { state: schema({ n: t.int() }), output: schema({ shop: t.string() }) };
const shops = sales.groupBy('shop').flatMapGroupsWithState(shapes, (key, rows, state) => {
  state.update({ n: (state.value?.n ?? 0) + rows.length });
  // @ts-expect-error: the state has no such column.
  state.update({ m: 1 });
  return [key];
});
expectTypeOf(rowOf(shops)).toEqualTypeOf<{ shop: string }>();

// @ts-expect-error: no such column.
sales.groupBy('shp');
// @ts-expect-error: no such column.
sales.groupBy(window('when', '1 hour'));
// @ts-expect-error: no such column.
sales.groupBy('shop').agg({ total: agg.sum('amount') });
// @ts-expect-error: no such column.
sales.groupBy('shop').agg({ total: agg.count('amount') });
// @ts-expect-error: no such column.
sales.dropDuplicates('id');

const cities = format('csv').schema(schema({ shop: t.string(), city: t.string() }));
expectTypeOf(rowOf(sales.join(cities, { on: 'shop', how: 'left' })).city).toEqualTypeOf<string | null>();
