"""Runs the benchmark's jobs on Spark. Usage: driver.py JARS HEAP. bench/worker.ts describes the protocol."""

import json
import os
import sys
import time
from datetime import datetime
from urllib.parse import urlparse

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

RECORD = "id BIGINT, date TIMESTAMP, delay INT, distance INT, origin STRING, destination STRING"
FLIGHT = "date TIMESTAMP, delay BIGINT, distance BIGINT, origin STRING, destination STRING"
REPLIES = 3


def start_session(jars, heap):
    settings = {
        "spark.driver.extraClassPath": os.path.join(jars, "*"),
        "spark.driver.memory": heap,
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
        "spark.sql.streaming.numRecentProgressUpdates": "10000",
    }
    return SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()


def fan_out(spark, job, read_times):
    url = urlparse(job["mysqlUrl"])
    jdbc = {
        "url": f"jdbc:mysql://{url.hostname}:{url.port}{url.path}?rewriteBatchedStatements=true&sslMode=DISABLED",
        "user": url.username,
        "password": url.password,
        "dbtable": "flights",
        "batchsize": "10000",
    }
    kafka = {"kafka.bootstrap.servers": job["brokers"]}
    producer = {**kafka, "topic": job["outputTopic"], "kafka.batch.size": "262144"}

    def write(batch, _batch_id):
        read_times.append(time.time() * 1000)
        batch.persist()
        batch.write.mode("append").partitionBy("day").parquet(job["lake"])
        batch.write.mode("append").format("jdbc").options(**jdbc).save()
        messages = batch.select(F.col("origin").alias("key"), F.to_json(F.struct("*")).alias("value"))
        messages.write.format("kafka").options(**producer).save()
        batch.unpersist()

    return (
        spark.readStream.format("kafka")
        .options(**kafka, subscribe=job["topic"], startingOffsets="earliest", maxOffsetsPerTrigger=job["batchRows"])
        .load()
        .select(F.from_json(F.col("value").cast("string"), RECORD).alias("flight"))
        .select("flight.*")
        .withColumn("day", F.to_date("date"))
        .writeStream.foreachBatch(write)
    )


def from_files(spark, job):
    flights = spark.readStream.format(job["from"]["format"]).schema(FLIGHT).load(job["from"]["path"])
    if job["kind"] == "partition":
        writer = flights.withColumn("day", F.to_date("date")).writeStream.partitionBy("day")
    elif job["kind"] == "windows":
        writer = (
            flights.withWatermark("date", "10 minutes")
            .groupBy("origin", F.window("date", "1 hour"))
            .agg(F.count("*").alias("flights"), F.sum("delay").alias("delay"))
            .withColumns({"window_start": F.col("window.start"), "window_end": F.col("window.end")})
            .drop("window")
            .writeStream
        )
    else:
        writer = flights.writeStream
    return writer.format(job["to"]["format"]).option("path", job["to"]["path"])


def run(spark, job):
    """Times are Spark's own, for each trigger: starting and stopping the query is not held against it."""
    read_times = []
    writer = fan_out(spark, job, read_times) if job["kind"] == "fan-out" else from_files(spark, job)
    query = writer.option("checkpointLocation", job["checkpoint"]).trigger(availableNow=True).start()
    query.awaitTermination()
    batches = [progress for progress in query.recentProgress if "addBatch" in progress["durationMs"]]
    batch_ms = [progress["durationMs"]["triggerExecution"] for progress in batches]
    starts_ms = [datetime.fromisoformat(progress["timestamp"]).timestamp() * 1000 for progress in batches]
    return {
        "batchMs": batch_ms,
        "firstReadAtMs": (read_times or starts_ms)[0],
        "committedAtMs": starts_ms[-1] + batch_ms[-1],
    }


def main():
    spark = start_session(*sys.argv[1:])
    for line in sys.stdin:
        os.write(REPLIES, json.dumps(run(spark, json.loads(line)["job"])).encode() + b"\n")
    spark.stop()


main()
