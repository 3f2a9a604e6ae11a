name: sales
checkpointLocation: ./checkpoint
source:
  format: csv
  path: ./in
  header: true
  schema: id BIGINT, customer STRING, amount DECIMAL(12,2), sold_at TIMESTAMP
steps:
  - withColumn: { name: day, expression: CAST(sold_at AS DATE) }
sinks:
  lake: { format: parquet, path: ./out, partitionBy: [day] }
