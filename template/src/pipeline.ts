import { type RowOf, type Stream, schema, t } from 'millrace';

export const Order = schema({
  id: t.bigint(),
  customer: t.string(),
  amount: t.decimal(12, 2),
  placedAt: t.timestamp(),
});

type Order = RowOf<typeof Order>;

/** What happens to the rows. It names no source and no sink, so a test can give it its own. */
export function paidOrders(orders: Stream<Order>): Stream<Order & { day: string }> {
  return orders
    .where('amount > 0')
    .map((order) => ({ ...order, customer: order.customer.trim() }))
    .withColumn('day', t.date(), 'CAST(placedAt AS DATE)');
}
