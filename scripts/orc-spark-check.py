"""The Spark half of orc-spark-check.ts: reads FOLDER/ours-*.orc, writes FOLDER/spark-*, and prints findings as JSON."""
import glob
import json
import os
import re
import sys

from pyspark.sql import SparkSession

folder, zones = sys.argv[1], sys.argv[2:]
spark = (
    SparkSession.builder.master("local[1]")
    .config("spark.ui.enabled", "false")
    .config("spark.ui.showConsoleProgress", "false")
    .config("spark.driver.bindAddress", "127.0.0.1")
    .config("spark.driver.host", "127.0.0.1")
    .config("spark.sql.parquet.inferTimestampNTZ.enabled", "false")
    .config("spark.sql.parquet.filterPushdown", "false")
    .getOrCreate()
)
jvm, hadoop = spark._jvm, spark._jsc.hadoopConfiguration()
orc, Path = jvm.org.apache.orc, jvm.org.apache.hadoop.fs.Path
findings = {}

# Each lets Spark skip row groups by our statistics, or seek into a stripe by our row index.
FILTERS = [
    "id BETWEEN 10001 AND 10050",
    "id = 3 OR id >= 30000",
    "id BETWEEN 20000 AND 20010",
    "big = 9223372036854775807",
    "twice > 1e300",
    "single = CAST('NaN' AS FLOAT)",
    "huge < -9999999999999999999999999999",
    "word > '東'",
    "text >= 'fff'",
    "absent IS NOT NULL OR tiny IS NULL AND flag",
    "day > DATE '9900-01-01'",
    "moment = TIMESTAMP '1969-12-31 23:59:58.000001'",
    "nested.name = '東京'",
]


def use_zone(zone):
    jvm.java.util.TimeZone.setDefault(jvm.java.util.TimeZone.getTimeZone(zone))
    spark.conf.set("spark.sql.session.timeZone", zone)


def lines(frame):
    """Rows as text, since maps cannot be compared and JSON would cut timestamps to milliseconds."""
    return [row[0] for row in frame.selectExpr("to_json(struct(*), map('timestampFormat', 'yyyy-MM-dd HH:mm:ss.SSSSSS'))").collect()]


def compare(name, actual, expected):
    wrong = [f"{a} is not {e}" for a, e in zip(actual, expected) if a != e]
    if len(actual) != len(expected) or not expected:
        wrong.append(f"{len(actual)} results, and {len(expected)} expected")
    findings[name] = "; ".join(wrong[:5]) or None


def statistics(path):
    reader = orc.OrcFile.createReader(Path(path), orc.OrcFile.readerOptions(hadoop))
    # Spark's counts of children are not those of the data: it gives 1,024 as the shortest of lists of 0 to 3.
    texts = [re.sub(r" (bytesOnDisk|\w+Children): \d+", "", column.toString()) for column in reader.getStatistics()]
    # These sums overflow on the way. Java then gives up or rounds, where we give the exact sum or none.
    overflowing = [reader.getSchema().findSubtype(name).getId() for name in ["big", "huge"]]
    return [re.sub(r" sum: \S+", "", text) if at in overflowing else text for at, text in enumerate(texts)]


def write(frame, name, **options):
    frame.coalesce(1).write.options(**options).orc(f"{folder}/{name}")
    [part] = glob.glob(f"{folder}/{name}/*.orc")
    os.rename(part, f"{folder}/{name}.orc")


use_zone("UTC")
truth = spark.read.parquet(f"{folder}/truth.parquet")
expected = lines(truth)
filtered = {condition: lines(truth.where(condition)) for condition in FILTERS}
for codec in ["none", "zlib", "snappy", "lz4", "zstd"]:
    ours = spark.read.orc(f"{folder}/ours-{codec}.orc")
    compare(f"Spark reads every type: {codec}", [ours.schema.simpleString()] + lines(ours), [truth.schema.simpleString()] + expected)
    for condition in FILTERS if codec == "zlib" else FILTERS[:3]:
        compare(f"Spark filters {codec} by {condition}", lines(ours.where(condition)), filtered[condition])
    write(truth, f"spark-{codec}", compression=codec, **{"orc.stripe.row.count": "12000"})
write(truth, "spark-0.11", **{"orc.write.format": "0.11"})
write(truth.limit(10), "spark-lzo", compression="lzo")
compare("Our statistics are those of Spark's own file", statistics(f"{folder}/ours-zlib.orc"), statistics(f"{folder}/spark-zlib.orc"))

ancient = spark.read.orc(f"{folder}/ours-ancient.orc")
compare(
    "Spark reads days and times before 1582",
    [list(row) for row in ancient.selectExpr("string(day)", "string(moment)").collect()],
    [[row.text[:10], row.text] for row in ancient.select("text").collect()],
)

# Times from the year 1 on, and each half hour around changes of the clocks, beside the text that the clock showed.
CLOCK = """
    SELECT date_format(moment, "yyyy-MM-dd'T'HH:mm:ss.SSSSSS") AS text, moment, date(moment) AS day, CAST(moment AS TIMESTAMP_NTZ) AS ntz
    FROM (SELECT timestamp_micros(-62130000000000000 + id * 13000012345678) AS moment FROM range(5000)
          UNION ALL SELECT timestamp_seconds(1609459200 + id * 1800) FROM range(17520))
    WHERE date(moment) NOT BETWEEN '1582-10-05' AND '1582-10-14'
"""
for at, zone in enumerate(zones):
    use_zone(zone)
    write(spark.sql(CLOCK), f"spark-zone-{at}")

# Spark encrypts only with a key server, so this file comes from its ORC library directly.
keys = orc.InMemoryKeystore().addKey("check", orc.EncryptionAlgorithm.AES_CTR_128, bytes(16))
options = orc.OrcFile.writerOptions(hadoop).setSchema(orc.TypeDescription.fromString("struct<a:int>"))
orc.OrcFile.createWriter(Path(f"{folder}/spark-encrypted.orc"), options.setKeyProvider(keys).encrypt("check:a")).close()

print(json.dumps(findings))
