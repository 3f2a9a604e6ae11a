import { redact } from '../../core/redact.ts';
import { printable } from '../../core/value-text.ts';
import { type QueryStatus, readStatus } from '../../operations/status.ts';
import type { Table } from '../../operations/status-text.ts';
import { defaultRuntime } from '../../runtime/default-runtime.ts';
import { print } from '../process.ts';
import { type AddressFlags, openCheckpoint } from './open-checkpoint.ts';

/** With `limit`, the status holds that many batches of each lane. */
export async function inspect(file: string | undefined, flags: AddressFlags, limit?: number): Promise<QueryStatus> {
  const runtime = defaultRuntime();
  const history = limit === undefined ? undefined : { limit, warn: runtime.warn };
  const checkpoint = await openCheckpoint(file, flags, runtime, () =>
    history?.warn("Without --state, only each lane's last few batches can be shown."),
  );
  return readStatus(checkpoint, { nowMs: runtime.clock.nowMs(), lane: flags.lane, history });
}

export function tableLines(table: Table): string[] {
  const rows = table.map((row) => row.map(printable));
  const widths = (rows[0] ?? []).map((_, at) =>
    rows.reduce((widest, row) => Math.max(widest, row[at]?.length ?? 0), 0),
  );
  return rows.map((row) =>
    row
      .map((cell, at) => cell.padEnd(widths[at] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

/** JSON leaves some control characters as they are. `printable` spells them in a way that JSON reads back. */
export function printJson(value: unknown): void {
  const text = JSON.stringify(value, (_, item: unknown) => (typeof item === 'string' ? redact(item) : item), 2);
  print(text.split('\n').map(printable).join('\n'));
}
