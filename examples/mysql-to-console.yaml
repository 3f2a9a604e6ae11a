name: orders-to-console
checkpointLocation: ${CHECKPOINT:-./checkpoint}
source:
  format: mysql
  url: ${MYSQL_URL}
  table: orders
  maxRowsPerTrigger: 100
sinks:
  screen: { format: console, numRows: 100, truncate: false }
