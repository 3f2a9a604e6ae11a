name: sales-to-redis
checkpointLocation: ${CHECKPOINT:-./checkpoint}
source:
  format: csv
  path: ../csv-to-parquet/in
  schema: id BIGINT, customer STRING, amount DECIMAL(12,2), sold_at TIMESTAMP
  maxFilesPerTrigger: 1
sinks:
  queue:
    format: ./redis-sink.ts
    url: ${REDIS_URL:-redis://127.0.0.1:6379}
    list: ${LIST:-sales}
