name: late-flights
checkpointLocation: ${CHECKPOINT:-./checkpoint}
source: { format: parquet, path: ../node_modules/vega-datasets/data/flights-3m.parquet }
steps:
  - where: delay >= 15
sinks:
  late:
    format: json
    path: ${OUT:-./out}
