// The body of serverless.yml's dashboard: a row of charts for each function. CloudFormation takes it only as JSON text.
const CHARTS = [
  { title: 'Rows', stat: 'Sum', metrics: ['InputRows', 'OutputRows', 'DeadLetters'] },
  { title: 'Time of a batch, and of each sink (ms)', stat: 'Average', metrics: ['BatchMs'], bySink: 'SinkMs' },
  { title: 'Backlog', stat: 'Maximum', metrics: ['Lag'], pushed: { metrics: [], lambda: ['OffsetLag'] } },
  { title: 'Commits and failures', stat: 'Sum', metrics: ['Batches', 'Attempts'], lambda: ['Errors', 'Throttles'] },
];

function widget(name, chart, pipeline) {
  const { title, stat, metrics, bySink, lambda = [] } = { ...chart, ...(name === 'flightsPush' && chart.pushed) };
  const search = `{Millrace,Pipeline,Sink,service} MetricName="${bySink}" Pipeline="${pipeline}"`;
  const lines = [
    ...metrics.map((metric) => ['Millrace', metric, 'service', 'millrace', 'Pipeline', pipeline]),
    ...lambda.map((metric) => ['AWS/Lambda', metric, 'FunctionName', pipeline]),
    ...(bySink ? [[{ id: 'sinks', expression: `SEARCH('${search}', '${stat}', 60)` }]] : []),
  ];
  const properties = { title: `${name}: ${title}`, region: '${AWS::Region}', stat, period: 60, metrics: lines };
  return { type: 'metric', width: 24 / CHARTS.length, height: 6, properties };
}

// Each pipeline has the name of its function.
module.exports = async ({ resolveVariable }) => {
  const [stack, pull, push] = await Promise.all(
    ['self:custom.stack', 'param:pull', 'param:push'].map((variable) => resolveVariable(variable)),
  );
  const names = ['files', pull === 'on' && 'flightsPull', push === 'on' && 'flightsPush'].filter(Boolean);
  const widgets = names.flatMap((name) => CHARTS.map((chart) => widget(name, chart, `${stack}-${name}`)));
  return JSON.stringify({ widgets });
};
