import { timeText } from '../wording.ts';
import { type Markup, markup } from './html.ts';
import type { Point } from './series.ts';

const [WIDTH, HEIGHT] = [560, 170];
const PLOT = { left: 56, right: WIDTH - 12, top: 10, bottom: HEIGHT - 24 };
const COLOURS = 8;

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const TIME_STEPS_MS = [
  ...[SECOND, MINUTE].flatMap((unitMs) => [1, 2, 5, 10, 15, 30].map((count) => count * unitMs)),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
];

export interface Chart {
  readonly title: string;
  readonly note: string;
  readonly series: readonly { readonly name: string; readonly points: readonly Point[] }[];
  format(value: number): string;
}

/** All charts share it, so that they can be read against each other. */
export interface TimeSpan {
  readonly fromMs: number;
  readonly toMs: number;
}

/** A line chart from zero. Hovering over a point shows its value. */
export function chartFigure({ title, note, series, format }: Chart, span: TimeSpan): Markup {
  const highest = Math.max(0, ...series.flatMap(({ points }) => points.map(({ value }) => value)));
  const step = roundStep(Math.max(1, highest / 4));
  const steps = Math.max(1, Math.ceil(highest / step));
  const x = (atMs: number): number =>
    between(PLOT.left, PLOT.right, span.toMs > span.fromMs ? (atMs - span.fromMs) / (span.toMs - span.fromMs) : 0.5);
  const y = (value: number): number => between(PLOT.bottom, PLOT.top, value / (steps * step));

  const rules = Array.from({ length: steps + 1 }, (_, at) => at * step).map(
    (value) => markup`<path class="rule" d="M${PLOT.left} ${y(value)}H${PLOT.right}"/>
<text x="${PLOT.left - 8}" y="${y(value) + 4}" text-anchor="end">${value === 0 ? '0' : format(value)}</text>`,
  );
  const times = timeTicks(span).map(
    ({ atMs, label }) => markup`<path class="rule" d="M${x(atMs)} ${PLOT.bottom}v4"/>
<text x="${Math.min(x(atMs), WIDTH - 28)}" y="${HEIGHT - 6}" text-anchor="middle">${label}</text>`,
  );
  const lines = series.map(({ name, points }, at) => {
    const dots = points.map(
      ({ atMs, value }) =>
        markup`<circle cx="${x(atMs)}" cy="${y(value)}" r="1.5"><title>${name}: ${format(value)} at ${timeText(atMs)}</title></circle>`,
    );
    const path = points.map(({ atMs, value }) => `${x(atMs)},${y(value)}`).join(' ');
    return markup`<g class="c${at % COLOURS}"><polyline points="${path}"/>${dots}</g>`;
  });
  const legend = series.map(({ name }, at) => markup`<li><i class="c${at % COLOURS}"></i>${name}</li>`);
  return markup`<figure><figcaption><b>${title}</b> ${note}</figcaption>
<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${title}">${rules}${times}${lines}</svg>
<ul>${legend}</ul></figure>`;
}

function between(from: number, to: number, share: number): number {
  return Math.round((from + (to - from) * share) * 10) / 10;
}

/** 1, 2 or 5 times a power of ten. */
function roundStep(least: number): number {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

function timeTicks({ fromMs, toMs }: TimeSpan): { atMs: number; label: string }[] {
  const leastMs = (toMs - fromMs) / 6;
  const stepMs = TIME_STEPS_MS.find((step) => step >= leastMs) ?? roundStep(Math.max(1, leastMs / DAY)) * DAY;
  const ticks: { atMs: number; label: string }[] = [];
  for (let atMs = Math.ceil(fromMs / stepMs) * stepMs; atMs <= toMs; atMs += stepMs) {
    const isMidnight = atMs % DAY === 0 && stepMs >= MINUTE;
    const text = timeText(atMs);
    ticks.push({ atMs, label: isMidnight ? text.slice(5, 10) : text.slice(11, stepMs < MINUTE ? 19 : 16) });
  }
  return ticks;
}
