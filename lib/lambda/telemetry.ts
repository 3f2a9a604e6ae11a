import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics } from '@aws-lambda-powertools/metrics';
import { MillraceError, messageOf } from '../core/errors.ts';
import type { BatchProgress } from '../engine/progress.ts';
import type { HandlerResult } from './invoke.ts';

const NAMESPACE = 'Millrace';

/** Structured log lines and CloudWatch embedded metrics. Powertools' environment variables tune both. */
export class Telemetry {
  readonly #logger = new Logger({ serviceName: 'millrace' });

  warn(message: string): void {
    this.#logger.warn(message);
  }

  batch(progress: BatchProgress): void {
    const { query, state, batchTimeMs } = progress;
    this.#logger.info('batch committed', { ...progress });
    publish(query, {
      Batches: 1,
      InputRows: progress.inputRows,
      OutputRows: progress.outputRows,
      DeadLetters: progress.deadLetters,
      Attempts: progress.attempts,
      Lag: progress.lag,
      BatchMs: progress.durationMs,
      LateRows: state?.lateRows,
      StateRows: state?.rows,
      StateBytes: state?.sizeBytes,
      WatermarkDelayMs: state?.watermarkMs ? batchTimeMs - state.watermarkMs : undefined,
    });
    for (const sink of progress.sinks) publish(query, { SinkRows: sink.rows, SinkMs: sink.durationMs }, sink.name);
  }

  /** A quiet stream commits nothing, and must not look stuck: `UpToDate` counts a commit or having nothing to do. */
  finished(query: string, { status }: HandlerResult): void {
    if (status === 'committed' || status === 'idle') publish(query, { UpToDate: 1 });
    else this.#logger.info(`no batch ran: ${status}`, { query });
  }

  failed(query: string, error: unknown): void {
    const details = error instanceof MillraceError ? { code: error.code, retryable: error.retryable } : {};
    this.#logger.error(messageOf(error), { query, ...details });
  }
}

/** Lanes are no dimension: each would be billed as a metric of its own. The log line has them. */
function publish(query: string, values: Readonly<Record<string, number | undefined>>, sink?: string): void {
  const metrics = new Metrics({ namespace: NAMESPACE, serviceName: 'millrace' });
  metrics.addDimension('Pipeline', query);
  if (sink !== undefined) metrics.addDimension('Sink', sink);
  for (const [name, value] of Object.entries(values)) {
    const unit = name.endsWith('Ms') ? 'Milliseconds' : name.endsWith('Bytes') ? 'Bytes' : 'Count';
    if (value !== undefined) metrics.addMetric(name, unit, value);
  }
  metrics.publishStoredMetrics();
}
