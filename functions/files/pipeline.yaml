# Turns each JSON file of flights that lands in the input bucket into Parquet, partitioned by day.
name: ${PIPELINE}
checkpointLocation: dynamodb://${CHECKPOINT_TABLE}
stateLocation: s3://${STATE_BUCKET}
source:
  format: json
  path: s3://${INPUT_BUCKET}/flights
  schema: date TIMESTAMP, delay INT, distance INT, origin STRING, destination STRING
  timestampFormat: yyyy/MM/dd HH:mm
steps:
  - select: [date AS departed, delay, distance, origin, destination, CAST(date AS DATE) AS day]
sinks:
  lake:
    format: parquet
    path: s3://${LAKE_BUCKET}/files/flights
    partitionBy: [day]
deadLetters:
  format: json
  path: s3://${LAKE_BUCKET}/files/dead-letters
