name: rate-to-kafka
checkpointLocation: ${CHECKPOINT:-./checkpoint}
trigger: 1 second
source: { format: rate, rowsPerSecond: 10 }
sinks:
  ticks:
    format: kafka
    kafka.bootstrap.servers: ${KAFKA_BROKERS}
    topic: ${TOPIC:-ticks}
    valueFormat: json
