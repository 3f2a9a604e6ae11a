import { literal, sqlType } from '../../../batch/sql.ts';
import { type DataType, typeToDdl } from '../../../core/types.ts';
import { orderedList } from '../columns.ts';
import { invalidPlan } from '../operator.ts';

/**
 * An aggregate function as SQL. A batch's rows are folded into one partial value for each group, and a group's partial
 * values, the stored one among them, are merged into one.
 */
export interface Accumulator {
  readonly resultType: DataType;
  /** The SQL type of a merged value. */
  readonly stateType: string;
  /** Whether `fold` needs `_mr_index`, the order of the rows. */
  readonly isOrdered?: boolean;
  /** `only` makes a FILTER clause of the call's own condition and, if given, one more. */
  fold(value: string, only: (condition?: string) => string): string;
  /** Partial values come in the order of `_mr_order`. */
  merge(partial: string): string;
  finish(merged: string): string;
}

export interface Argument {
  readonly type: DataType;
  /** The whole call, for errors. */
  readonly call: string;
  readonly ignoresNulls: boolean;
}

const INTEGERS = ['tinyint', 'smallint', 'int', 'bigint'];
const DOUBLE: DataType = { kind: 'double', nullable: true };
const MAX_PRECISION = 38;
const same = (merged: string): string => merged;

function count(): Accumulator {
  return {
    resultType: { kind: 'bigint', nullable: false },
    stateType: 'BIGINT',
    fold: (value, only) => `count(${value})${only()}`,
    merge: (partial) => `sum(${partial})::BIGINT`,
    finish: same,
  };
}

/** Spark's types: BIGINT for whole numbers, and ten more digits for a DECIMAL. */
function sum(argument: Argument): Accumulator {
  const { type } = requireNumber(argument);
  const resultType: DataType = type.kind === 'decimal' ? widened(type, 10, 0) : isInteger(type) ? BIGINT : DOUBLE;
  return {
    resultType,
    stateType: sqlType(resultType),
    fold: (value, only) => `sum(${value})${only()}`,
    merge: (partial) => fitted(`sum(${partial})`, resultType, argument),
    finish: same,
  };
}

function avg(argument: Argument): Accumulator {
  const { type } = requireNumber(argument);
  const scale = type.kind === 'decimal' ? type.scale : 0;
  const isExact = type.kind === 'decimal' || isInteger(type);
  const total: DataType = isExact ? { kind: 'decimal', precision: MAX_PRECISION, scale, nullable: true } : DOUBLE;
  const resultType = type.kind === 'decimal' ? widened(type, 4, 4) : DOUBLE;
  return {
    resultType,
    stateType: `STRUCT(total ${sqlType(total)}, n BIGINT)`,
    fold: (value, only) => `{total: (sum(${value})${only()})::${sqlType(total)}, n: count(${value})${only()}}`,
    merge: (partial) => `{total: ${fitted(`sum(${partial}.total)`, total, argument)}, n: sum(${partial}.n)::BIGINT}`,
    finish: (merged) =>
      resultType.kind === 'decimal'
        ? `(${decimalQuotient(`${merged}.total`, scale, `${merged}.n`, resultType.scale)})::${sqlType(resultType)}`
        : `${merged}.total::DOUBLE / ${merged}.n`,
  };
}

/** DuckDB divides decimals as doubles. This divides whole numbers, and rounds half away from zero as Spark does. */
function decimalQuotient(total: string, totalScale: number, count: string, scale: number): string {
  const digits = `replace(abs(${total})::VARCHAR, '.', '')::HUGEINT`;
  const n = `${count}::HUGEINT`;
  const shift = 10 ** (scale - totalScale);
  const unscaled = `${digits} // ${n} * ${shift} + (${digits} % ${n} * ${2 * shift} + ${n}) // (2 * ${n})`;
  const unit = `'0.${'1'.padStart(scale, '0')}'::DECIMAL(${scale},${scale})`;
  return `(sign(${total}) * (${unscaled}))::DECIMAL(${MAX_PRECISION},0) * ${unit}`;
}

function extreme(name: 'min' | 'max', { type }: Argument): Accumulator {
  return {
    resultType: { ...type, nullable: true },
    stateType: sqlType(type),
    fold: (value, only) => `${name}(${value})${only()}`,
    merge: (partial) => `${name}(${partial})`,
    finish: same,
  };
}

/** The value is wrapped, so that a null that was seen differs from no row at all. */
function outermost(pick: 'arg_min' | 'arg_max', { type, ignoresNulls }: Argument): Accumulator {
  return {
    resultType: { ...type, nullable: true },
    stateType: `STRUCT(held ${sqlType(type)})`,
    isOrdered: true,
    fold: (value, only) => `${pick}({held: ${value}}, _mr_index)${only(ignoresNulls ? isSet(value) : undefined)}`,
    merge: (partial) => `${pick}(${partial}, _mr_order)`,
    finish: (merged) => `${merged}.held`,
  };
}

function collectList({ type }: Argument): Accumulator {
  return {
    resultType: { kind: 'array', element: { ...type, nullable: false }, nullable: false },
    stateType: `${sqlType(type)}[]`,
    isOrdered: true,
    fold: (value, only) => `coalesce(${orderedList(value, '_mr_index', only(isSet(value)))}, [])`,
    merge: (partial) => `flatten(${orderedList(partial, '_mr_order')})`,
    finish: same,
  };
}

function collectSet(argument: Argument): Accumulator {
  return {
    ...collectList(argument),
    isOrdered: false,
    fold: (value, only) => `coalesce(list(DISTINCT ${value})${only(isSet(value))}, [])`,
    merge: (partial) => `list_sort(list_distinct(flatten(list(${partial}))))`,
  };
}

/** Keeps the count, the mean and the summed squares around the mean, which stay accurate far from zero. */
function spread(of: 'sample' | 'population', as: 'variance' | 'deviation', argument: Argument): Accumulator {
  requireNumber(argument);
  const [n, gap] = ['(a.n + b.n)', '(b.mean - a.mean)'];
  const pooled = `{n: ${n}, mean: a.mean + ${gap} * b.n / ${n}, squares: a.squares + b.squares + ${gap} * ${gap} * a.n * b.n / ${n}}`;
  return {
    resultType: DOUBLE,
    stateType: 'STRUCT(n DOUBLE, mean DOUBLE, squares DOUBLE)',
    fold(value, only) {
      const [x, rows] = [`${value}::DOUBLE`, `(count(${value})${only()})::DOUBLE`];
      // var_pop throws on NaN and infinity, and covar_pop does not.
      return `{n: ${rows}, mean: avg(${x})${only()}, squares: covar_pop(${x}, ${x})${only()} * ${rows}}`;
    },
    merge: (partial) =>
      `list_reduce(${orderedList(partial, '_mr_order', ` FILTER (${partial}.n > 0)`)}, lambda a, b: ${pooled})`,
    finish(merged) {
      const variance = `${merged}.squares / nullif(${merged}.n - ${of === 'sample' ? 1 : 0}, 0)`;
      return as === 'variance' ? variance : `sqrt(${variance})`;
    },
  };
}

const BIGINT: DataType = { kind: 'bigint', nullable: true };

export const FUNCTIONS: ReadonlyMap<string, (argument: Argument) => Accumulator> = new Map(
  Object.entries<(argument: Argument) => Accumulator>({
    count,
    sum,
    avg,
    min: (argument) => extreme('min', argument),
    max: (argument) => extreme('max', argument),
    first: (argument) => outermost('arg_min', argument),
    last: (argument) => outermost('arg_max', argument),
    collect_list: collectList,
    collect_set: collectSet,
    stddev: (argument) => spread('sample', 'deviation', argument),
    stddev_pop: (argument) => spread('population', 'deviation', argument),
    variance: (argument) => spread('sample', 'variance', argument),
    var_pop: (argument) => spread('population', 'variance', argument),
  }),
);

/** Spark's other names for these functions. */
export const ALIASES: ReadonlyMap<string, string> = new Map([
  ['mean', 'avg'],
  ['first_value', 'first'],
  ['last_value', 'last'],
  ['array_agg', 'collect_list'],
  ['std', 'stddev'],
  ['stddev_samp', 'stddev'],
  ['var_samp', 'variance'],
]);

function isSet(value: string): string {
  return `${value} IS NOT NULL`;
}

function isInteger(type: DataType): boolean {
  return INTEGERS.includes(type.kind);
}

function requireNumber(argument: Argument): Argument {
  const { type, call } = argument;
  if (isInteger(type) || ['decimal', 'float', 'double'].includes(type.kind)) return argument;
  throw invalidPlan(`${call} needs a number, and gets ${typeToDdl(type)}. CAST the value.`);
}

function widened(type: DataType & { kind: 'decimal' }, digits: number, ofWhichFraction: number): DataType {
  const precision = Math.min(MAX_PRECISION, type.precision + digits);
  return { kind: 'decimal', precision, scale: Math.min(MAX_PRECISION, type.scale + ofWhichFraction), nullable: true };
}

/** Fails the batch before a total that is too large is stored. A cast would let a 39th digit through. */
function fitted(total: string, type: DataType, { call }: Argument): string {
  if (type.kind === 'double') return total;
  const largest = type.kind === 'decimal' && `${'9'.repeat(type.precision - type.scale)}.${'9'.repeat(type.scale)}`;
  const [least, most] = largest ? [`-${largest}`, largest] : [String(-(2n ** 63n)), String(2n ** 63n - 1n)];
  const bound = (text: string): string => `'${text}'::${sqlType(type)}`;
  const problem =
    `${call} overflows ${typeToDdl(type)}. Filter out the rows that cause it, ` +
    'or CAST its argument to a wider DECIMAL and reset the state.';
  return `CASE WHEN ${total} NOT BETWEEN ${bound(least)} AND ${bound(most)} THEN error(${literal(problem)}) ELSE ${total}::${sqlType(type)} END`;
}
