import { Markup } from './html.ts';

export const STYLE = new Markup(`
:root { color-scheme: light dark; --page: #f4f6f8; --card: #fff; --ink: #1b2430; --soft: #5b6675; --rule: #e2e6eb; --bad: #b42318; }
@media (prefers-color-scheme: dark) {
  :root { --page: #12161c; --card: #1b212a; --ink: #e6eaf0; --soft: #9aa6b5; --rule: #303946; --bad: #ff8a80; }
}
body { margin: 0 auto; max-width: 1200px; padding: 20px 24px; background: var(--page); color: var(--ink);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 24px; }
h2 { margin: 22px 0 8px; font-size: 16px; }
header p { margin: 2px 0 0; color: var(--soft); }
figure, dl div, .table, .note { background: var(--card); border: 1px solid var(--rule); border-radius: 8px; }
.note { margin: 12px 0 0; padding: 10px 14px; }
.note.stuck { border-left: 4px solid var(--bad); }
dl, .charts { display: grid; gap: 12px; margin: 12px 0 0; }
dl { grid-template-columns: repeat(auto-fit, minmax(140px, 1fr)); }
dl div { padding: 10px 14px; }
dt, figcaption, th, li { color: var(--soft); font-size: 12.5px; }
dd { margin: 0; font-size: 22px; font-weight: 600; }
.charts { grid-template-columns: repeat(auto-fill, minmax(min(440px, 100%), 1fr)); }
figure { margin: 0; padding: 12px 14px 8px; }
figcaption b { margin-right: 4px; color: var(--ink); font-size: 14px; }
ul { display: flex; flex-wrap: wrap; gap: 0 16px; margin: 0; padding: 0 0 0 10%; list-style: none; }
li i { display: inline-block; width: 12px; height: 3px; margin: 0 6px 3px 0; background: currentColor; }
svg { display: block; width: 100%; margin-top: 6px; }
text { fill: var(--soft); font-size: 11px; }
.rule { stroke: var(--rule); }
polyline { fill: none; stroke: currentColor; stroke-width: 1.5; stroke-linejoin: round; }
circle { fill: currentColor; stroke: transparent; stroke-width: 8; }
circle:hover { stroke: currentColor; stroke-width: 4; }
.c0 { color: #2f74d0; } .c1 { color: #e08a00; } .c2 { color: #12a077; } .c3 { color: #cc5a9c; }
.c4 { color: #8a63d2; } .c5 { color: #d5482b; } .c6 { color: #3bb0d6; } .c7 { color: #8a8f2a; }
.table { overflow-x: auto; }
table { width: 100%; border-collapse: collapse; white-space: nowrap; }
th, td { padding: 6px 12px; text-align: left; }
td { border-top: 1px solid var(--rule); }
`);
