"""Makes seeded data of every type, and checks ORC files against it, with pyarrow alone.

    make FOLDER ROWS    writes truth.parquet, and the same rows as ORC in several ways
    check TRUTH FILE... prints, as JSON, how each ORC file differs from a Parquet file
"""
import decimal
import json
import random
import sys

import pyarrow as pa
from pyarrow import orc, parquet

decimal.getcontext().prec = 50
chance = random.Random(8)
WORDS = ["", "a", "Zürich", "東京", "\U0001f600", "\uffee", "\ufffd", "\ufeffbom", "nul\0", "x" * 300]


def integer(bits):
    """Stretches of each shape that a run-length encoding treats in its own way."""
    low, high = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1

    def stream():
        while True:
            shape, length = chance.randrange(7), chance.choice([2, 5, 40, 700])
            span = 2 ** chance.randrange(1, bits)
            value, step = chance.randint(-span, span - 1), chance.randint(-200, 200)
            for _ in range(length):
                if shape == 1:
                    value += step
                elif shape == 2:
                    value += chance.randint(0, 3) * step
                elif shape == 3:
                    value = chance.randint(-span, span - 1)
                elif shape == 4:
                    value = chance.randrange(span) if chance.random() < 0.03 else step + chance.randrange(16)
                elif shape == 5:
                    value = chance.choice([low, high, 0, -1])
                yield max(low, min(high, value))

    return stream().__next__


def floating():
    return chance.choice([float("nan"), float("inf"), -float("inf"), -0.0] + [chance.uniform(-1e9, 1e9)] * 40)


def number(precision, scale):
    def draw():
        top = 10 ** chance.randint(1, precision) - 1
        return decimal.Decimal(chance.choice([top, -top, chance.randint(-top, top)])).scaleb(-scale)

    return draw


def instant():
    """From 1700 to 2239, outside the last second of 1969, which has tests of its own."""
    seconds = chance.choice([chance.randint(-8_500_000_000, 8_500_000_000), -2, 0, 1_420_070_400])
    return seconds * 10**6 + chance.choice([0, 1, 999, 1000, 500_000, 999_999, chance.randrange(10**6)])


def maybe(draw):
    return lambda: None if chance.random() < 0.15 else draw()


def several(draw):
    return lambda: [draw() for _ in range(chance.randrange(4))]


def word():
    return chance.choice(WORDS)


def table(rows):
    ids, small = iter(range(rows)), maybe(integer(32))
    inner = pa.struct([("at", pa.timestamp("us")), ("flags", pa.list_(pa.bool_()))])
    inner_value = maybe(lambda: {"at": maybe(instant)(), "flags": maybe(several(maybe(lambda: chance.random() < 0.5)))()})
    columns = {
        "id": (pa.int32(), ids.__next__),
        "flag": (pa.bool_(), maybe(lambda: chance.random() < 0.3)),
        "tiny": (pa.int8(), maybe(integer(8))),
        "small": (pa.int16(), maybe(integer(16))),
        "medium": (pa.int32(), integer(32)),
        "big": (pa.int64(), maybe(integer(64))),
        "narrow": (pa.int64(), integer(48)),
        "single": (pa.float32(), maybe(floating)),
        "twice": (pa.float64(), maybe(floating)),
        "price": (pa.decimal128(9, 2), maybe(number(9, 2))),
        "huge": (pa.decimal128(38, 10), maybe(number(38, 10))),
        "word": (pa.string(), maybe(word)),
        "text": (pa.string(), maybe(lambda: f"{chance.getrandbits(64):x}{word()}")),
        "absent": (pa.string(), lambda: None),
        "blob": (pa.binary(), maybe(lambda: chance.randbytes(chance.randrange(20)))),
        "day": (pa.date32(), maybe(lambda: chance.randint(-140_000, 2_900_000))),
        "moment": (pa.timestamp("us"), maybe(instant)),
        "grid": (pa.list_(pa.list_(pa.int32())), maybe(several(maybe(several(small))))),
        "lookup": (pa.map_(pa.string(), inner), maybe(lambda: [(key, inner_value()) for key in chance.sample(WORDS, chance.randrange(3))])),
        "nested": (pa.struct([("name", pa.string()), ("inner", inner)]), maybe(lambda: {"name": maybe(word)(), "inner": inner_value()})),
    }
    return pa.table({name: pa.array([draw() for _ in range(rows)], kind) for name, (kind, draw) in columns.items()})


def make(folder, rows):
    truth = table(int(rows))
    parquet.write_table(truth, f"{folder}/truth.parquet")
    for at, codec in enumerate(["uncompressed", "zlib", "snappy", "lz4", "zstd"]):
        orc.write_table(
            truth,
            f"{folder}/{codec}.orc",
            compression=codec,
            file_version="0.11" if codec == "snappy" else "0.12",
            compression_strategy="compression" if at % 2 else "speed",
            dictionary_key_size_threshold=0.0 if codec == "lz4" else 0.5,
            stripe_size=256 * 1024,
            bloom_filter_columns=[1],
        )
    orc.write_table(truth.slice(0, 150), f"{folder}/small.orc", dictionary_key_size_threshold=0.5)
    orc.write_table(truth.slice(0, 150), f"{folder}/small-0.11.orc", file_version="0.11", compression="zlib")
    late = [-1_000_001, -1_000_000, -999_999, -999_000, -500_000, -1, 0]
    edges = pa.table({"local": pa.array(late, pa.timestamp("us")), "zoned": pa.array(late, pa.timestamp("us", "Asia/Tokyo"))})
    parquet.write_table(edges.select(["local"]), f"{folder}/1969.parquet")
    orc.write_table(edges, f"{folder}/1969.orc")
    choice = pa.UnionArray.from_sparse(pa.array([0, 1], pa.int8()), [pa.array([1, 2]), pa.array(["a", "b"])])
    orc.write_table(pa.table({"id": [1, 2], "choice": choice}), f"{folder}/union.orc")


def differences(truth, path):
    expected, actual = parquet.read_table(truth), orc.read_table(path)
    if actual.column_names != expected.column_names:
        return [f"columns {actual.column_names}"]
    actual = actual.cast(expected.schema)
    # By their text, since NaN is not equal to itself and -0.0 is equal to 0.0.
    same = lambda name: actual[name].equals(expected[name]) and not pa.types.is_floating(expected[name].type)
    return [name for name in expected.column_names if not same(name) and repr(actual[name].to_pylist()) != repr(expected[name].to_pylist())]


if __name__ == "__main__":
    if sys.argv[1] == "make":
        make(*sys.argv[2:])
    else:
        print(json.dumps([differences(sys.argv[2], path) for path in sys.argv[3:]]))
