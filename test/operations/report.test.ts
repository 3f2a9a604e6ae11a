import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { reportPage } from '../../lib/operations/report/page.ts';
import { levels, peaks, rates } from '../../lib/operations/report/series.ts';
import { run, tempFolder, useTool } from '../services/index.ts';

const batch = (lane, second, fields = {}) => ({
  lane,
  batchId: second,
  batchTimeMs: second * 1000,
  attempts: 1,
  inputRows: 100,
  outputRows: 50,
  deadLetters: 0,
  lag: 5,
  durationMs: 40,
  computeMs: 10,
  sinks: [{ name: 'lake', rows: 50, durationMs: 30 }],
  state: { rows: 3, sizeBytes: 900, lateRows: 0 },
  ...fields,
});
const values = (points) => points.map(({ value }) => value);
const statusOf = (batches, lane = {}) => ({
  query: 'orders',
  readAtMs: 60_000,
  layout: { format: 'kafka', delivery: 'pull', lanes: 1 },
  lanes: [{ lane: 'main', condition: 'idle', repairs: [], lastBatch: batches.at(-1), batches, ...lane }],
});

test('rates and levels add up over lanes that take turns', () => {
  const batches = [batch('a', 0), batch('b', 0), batch('a', 10), batch('b', 20, { lag: 1 }), batch('a', 20)];
  expect(values(rates(batches, ({ inputRows }) => inputRows))).toEqual([15, 15]);
  expect(values(levels(batches, ({ lag }) => lag))).toEqual([5, 10, 10, 6, 6]);
});

test('the rate does not fall at the end, where one lane has reported and the other is about to', () => {
  const batches = [0, 10, 20].flatMap((second) => [batch('a', second), batch('b', second + 0.001)]);
  expect(values(rates(batches, ({ inputRows }) => inputRows)).map(Math.round)).toEqual([20, 20, 20]);
});

test('a long history is thinned without hiding a spike', () => {
  const batches = Array.from({ length: 2000 }, (_, at) => batch('a', at, { durationMs: at === 777 ? 9000 : 40 }));
  const points = peaks(batches, ({ durationMs }) => durationMs);
  expect([points.length <= 120, Math.max(...values(points))]).toEqual([true, 9000]);
});

test.each([[[]], [[0]], [[0, 0]], [[0, 86_400 * 90]]])(
  'batches at the seconds %j make a page with no bad number',
  (seconds) => {
    expect(reportPage(statusOf(seconds.map((second) => batch('main', second))))).not.toMatch(/NaN|Infinity|undefined/);
  },
);

describe('in Chromium', () => {
  const chromium = useTool('chromium');
  const FLAGS = `--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom`.split(/\s+/);

  /** The report forbids scripts, so a page around it does the looking. */
  const INSPECTOR = `<iframe src="report.html" width="1200" height="900" onload="
    const page = this.contentDocument;
    const all = (selector, from = page) => [...from.querySelectorAll(selector)];
    const isDrawn = (line) => line.getBBox().width > 100 && getComputedStyle(line).stroke !== 'none';
    document.body.textContent = encodeURIComponent(JSON.stringify({
      charts: all('figure').map((one) => [one.querySelector('b').textContent, all('polyline', one).filter(isDrawn).length]),
      problem: page.querySelector('.stuck').textContent,
      outside: all('script, img, link, [src], [href]').length,
      overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
    }))"></iframe>`;

  test('every chart is drawn, nothing is fetched, and an error full of markup stays text', async () => {
    const folder = tempFolder();
    const message = `"><img src="x.png"><script>document.title = 1</script> & ${'long'.repeat(200)}`;
    const stuck = { condition: 'stuck', lastError: { code: 'BAD_RECORD', message, atMs: 0 } };
    const batches = [0, 10, 20, 30].map((second) => batch('main', second));
    writeFileSync(join(folder, 'report.html'), reportPage(statusOf(batches, stuck)));
    writeFileSync(join(folder, 'inspector.html'), INSPECTOR);
    const dom = await run(chromium, [
      ...FLAGS,
      ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
      `--user-data-dir=${join(folder, 'profile')}`,
      pathToFileURL(join(folder, 'inspector.html')).href,
    ]);
    expect(JSON.parse(decodeURIComponent(/<body>(.*)<\/body>/s.exec(dom)[1]))).toEqual({
      charts: Object.entries({ Rate: 2, 'Batch time': 3, Lag: 1, 'Set aside': 2, State: 1, 'State size': 1 }),
      problem: expect.stringContaining(message),
      outside: 0,
      overflows: false,
    });
  }, 120_000);
});
