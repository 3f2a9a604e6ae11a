"""Runs cases on Spark. Usage: spark.py CASES.json, a list of {"case", "columns", "resultPath"}."""

import decimal
import json
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import LongType, StructType, TimestampType

# A query on a few rows mostly waits.
CASES_AT_ONCE = 4


def start_session():
    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        # One partition keeps the order of rows, on which first, last and collect_list depend.
        "spark.sql.shuffle.partitions": "1",
        "spark.sql.session.timeZone": "UTC",
        # The rest only saves time on batches of a few rows.
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.artifact.isolation.enabled": "false",
        "spark.sql.streaming.pollingDelay": "50ms",
        "spark.sql.streaming.checkpoint.fileChecksum.enabled": "false",
        "spark.sql.streaming.checkpointFileManagerClass": (
            "org.apache.spark.sql.execution.streaming.checkpointing.FileSystemBasedCheckpointFileManager"
        ),
    }
    spark = SparkSession.builder.master(f"local[{CASES_AT_ONCE}]").config(map=settings).getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    return spark


def window_of(spec):
    if "gap" in spec:
        return F.session_window(spec["column"], spec["gap"])
    return F.window(spec["column"], spec["duration"], spec["slide"], spec["startTime"])


def apply_step(frame, step):
    if step["op"] == "withWatermark":
        return frame.withWatermark("ts", step["delay"])
    if step["op"] != "aggregate":
        return getattr(frame, step["op"])(step["columns"] or None)
    window = [window_of(step["window"])] if "window" in step else []
    # Spark's sets have no order, and Millrace's ascend.
    texts = {name: f"sort_array({sql})" if "collect_set" in sql else sql for name, sql in step["agg"].items()}
    return frame.groupBy(*window, *step["groupBy"]).agg(*[F.expr(sql).alias(name) for name, sql in texts.items()])


def flatten_window(frame):
    first, *others = frame.schema.fields
    if not isinstance(first.dataType, StructType):
        return frame
    bounds = [F.col(f"{first.name}.{edge}").alias(f"window_{edge}") for edge in ("start", "end")]
    return frame.select(*bounds, *[field.name for field in others])


def plain(value, data_type):
    """BIGINT and DECIMAL become text, which JSON keeps exact."""
    if isinstance(value, list):
        return [plain(item, data_type.elementType) for item in value]
    if isinstance(value, decimal.Decimal):
        return format(value, "f")
    return str(value) if value is not None and isinstance(data_type, (LongType, TimestampType)) else value


def collect(frame):
    fields = frame.schema.fields
    columns = [F.unix_micros(f.name) if isinstance(f.dataType, TimestampType) else f.name for f in fields]
    return [[plain(value, f.dataType) for value, f in zip(row, fields)] for row in frame.select(*columns).collect()]


def add_file(folder, number, names, rows):
    draft = os.path.join(folder, ".draft")
    with open(draft, "w") as file:
        file.writelines(json.dumps(dict(zip(names, row))) + "\n" for row in rows)
    os.utime(draft, (1e9 + number, 1e9 + number))
    os.rename(draft, os.path.join(folder, f"{number}.json"))


def run_case(spark, case, columns, scratch):
    folder = os.path.join(scratch, "in")
    os.mkdir(folder)
    names, types = zip(*[column.split(" ") for column in columns.split(", ")])
    frame = spark.readStream.schema(", ".join(f"{name} STRING" for name in names))
    frame = frame.option("maxFilesPerTrigger", 1).json(folder)
    casts = [f"CAST({name} AS {kind}) AS {name}" for name, kind in zip(names[1:], types[1:])]
    frame = frame.selectExpr("timestamp_micros(CAST(ts AS BIGINT)) AS ts", *casts)
    for step in case["steps"]:
        frame = apply_step(frame, step)
    frame = flatten_window(frame)

    outputs = {}
    writer = frame.writeStream.outputMode(case["mode"]).option("checkpointLocation", os.path.join(scratch, "state"))
    writer = writer.foreachBatch(lambda batch, batch_id: outputs.update({batch_id: collect(batch)}))
    waiting = 1 if case["pauses"] else len(case["batches"])
    for number, rows in enumerate(case["batches"][:waiting]):
        add_file(folder, number, names, rows)
    query = writer.start()
    try:
        query.processAllAvailable()
        for number, rows in list(enumerate(case["batches"]))[waiting:]:
            add_file(folder, number, names, rows)
            query.processAllAvailable()
    finally:
        query.stop()
    reports = {report["batchId"]: report for report in query.recentProgress if "addBatch" in report["durationMs"]}
    return {
        "spark": spark.version,
        "columns": [f"{field.name} {field.dataType.simpleString().upper()}" for field in frame.schema.fields],
        "batches": [
            {
                "hasInput": reports[batch_id]["numInputRows"] > 0,
                "stateRows": sum(operator["numRowsTotal"] for operator in reports[batch_id]["stateOperators"]),
                "rows": rows,
            }
            for batch_id, rows in sorted(outputs.items())
        ],
    }


def run_job(spark, job):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        result = run_case(spark, job["case"], job["columns"], scratch)
    with open(job["resultPath"] + ".draft", "w") as file:
        json.dump(result, file)
    os.rename(job["resultPath"] + ".draft", job["resultPath"])


def main():
    with open(sys.argv[1]) as file:
        first, *others = json.load(file)
    spark = start_session()
    # The first query starts the server for Python callbacks, which two must not do at once.
    run_job(spark, first)
    with ThreadPoolExecutor(CASES_AT_ONCE) as pool:
        for done, _ in enumerate(pool.map(lambda job: run_job(spark, job), others), 2):
            print(f"Spark has run {done} of {len(others) + 1} cases", file=sys.stderr)
    spark.stop()


main()
