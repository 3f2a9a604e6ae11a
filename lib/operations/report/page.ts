import { describeLayout } from '../../engine/layout.ts';
import type { BatchRecord } from '../../engine/progress.ts';
import type { QueryStatus } from '../status.ts';
import {
  allBatches,
  batchesTable,
  headline,
  type LaneBatch,
  lanesTable,
  problems,
  repairNotes,
  sinkNames,
  type Table,
} from '../status-text.ts';
import { countText, durationText, rounded, timeText } from '../wording.ts';
import { type Chart, chartFigure } from './chart.ts';
import { type Markup, markup } from './html.ts';
import { levels, peaks, rates } from './series.ts';
import { STYLE } from './style.ts';

const LISTED_BATCHES = 20;

const compact = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 }).format;

/** One page that needs no script and no network, from a status that has its history. */
export function reportPage(status: QueryStatus): string {
  const batches = allBatches(status);
  const note = (text: string, kind = ''): Markup => markup`<p class="note ${kind}">${text}</p>`;
  const repairs = repairNotes(status).map((text) => note(text));
  const latest = batchesTable(batches.slice(-LISTED_BATCHES).reverse());
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${status.query} - Millrace</title>
<style>${STYLE}</style>
<header><h1>${status.query}</h1><p>As of ${timeText(status.readAtMs)}: ${describeLayout(status.layout)}. Times are UTC.</p></header>
${status.paused || status.migratingTo ? note(headline(status)) : []}
${problems(status).map((text) => note(text, 'stuck'))}
${overview(batches) ?? note('No batch is committed yet.')}
<h2>Lanes</h2>${table(lanesTable(status))}
${repairs.length > 0 ? markup`<h2>Repairs</h2>${repairs}` : []}
${batches.length > 0 ? markup`<h2>Latest batches</h2>${table(latest)}` : []}
</html>
`.text;
}

function overview(batches: readonly LaneBatch[]): Markup | undefined {
  const [first, last] = [batches[0], batches.at(-1)];
  if (!first || !last) return undefined;
  const total = (count: (batch: BatchRecord) => number): string =>
    countText(batches.reduce((sum, batch) => sum + count(batch), 0));
  const durations = batches.map(({ durationMs }) => durationMs).sort((a, b) => a - b);
  const figures = Object.entries({
    Batches: countText(batches.length),
    'Rows in': total((batch) => batch.inputRows),
    'Rows out': total((batch) => batch.outputRows),
    'Dead letters': total((batch) => batch.deadLetters),
    Retries: total((batch) => batch.attempts - 1),
    'Median batch': durationText(durations[Math.floor(durations.length / 2)] ?? 0),
  }).map(([label, value]) => markup`<div><dt>${label}</dt><dd>${value}</dd></div>`);
  const span = { fromMs: first.batchTimeMs, toMs: last.batchTimeMs };
  const charts = chartsOf(batches).filter(({ series }) => series.some(({ points }) => points.length > 0));
  return markup`<dl>${figures}</dl><section class="charts">${charts.map((chart) => chartFigure(chart, span))}</section>`;
}

function chartsOf(batches: readonly LaneBatch[]): Chart[] {
  const rate = [
    { name: 'in', points: rates(batches, (batch) => batch.inputRows) },
    { name: 'out', points: rates(batches, (batch) => batch.outputRows) },
  ];
  const time = [
    { name: 'whole batch', points: peaks(batches, (batch) => batch.durationMs) },
    { name: 'read and transform', points: peaks(batches, (batch) => batch.computeMs) },
    ...sinkNames(batches).map((name) => ({
      name: `sink ${name}`,
      points: peaks(batches, (batch) => batch.sinks.find((sink) => sink.name === name)?.durationMs),
    })),
  ];
  const setAside = [
    { name: 'dead letters', points: peaks(batches, (batch) => batch.deadLetters) },
    { name: 'late rows', points: peaks(batches, (batch) => batch.state?.lateRows) },
  ].filter(({ points }) => points.length > 0);
  const level = (name: string, measure: Parameters<typeof levels>[1]): Chart['series'] => [
    { name, points: levels(batches, measure) },
  ];
  const [lag, rows, size] = [
    level('unread', (batch) => batch.lag),
    level('rows', (batch) => batch.state?.rows),
    level('stored', (batch) => batch.state?.sizeBytes),
  ];
  return [
    { title: 'Rate', note: 'rows a second, all lanes', series: rate, format: compact },
    { title: 'Batch time', note: 'sinks write at the same time', series: time, format: millisecondsText },
    { title: 'Lag', note: 'records or files left after a batch, all lanes', series: lag, format: compact },
    { title: 'Set aside', note: 'rows in a batch', series: setAside, format: compact },
    { title: 'State', note: 'all lanes', series: rows, format: compact },
    { title: 'State size', note: 'all lanes', series: size, format: bytesText },
  ];
}

/** Never in minutes, in which an axis's round steps would be fractions. */
function millisecondsText(durationMs: number): string {
  return durationMs < 60_000 ? durationText(durationMs) : `${rounded(durationMs / 1000)} s`;
}

function bytesText(sizeBytes: number): string {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, sizeBytes)) / 3));
  return `${rounded(sizeBytes / 1000 ** power)} ${['B', 'kB', 'MB', 'GB'][power]}`;
}

function table([header = [], ...rows]: Table): Markup {
  const body = rows.map((row) => markup`<tr>${row.map((cell) => markup`<td>${cell}</td>`)}</tr>`);
  return markup`<div class="table"><table><tr>${header.map((cell) => markup`<th>${cell}</th>`)}</tr>${body}</table></div>`;
}
