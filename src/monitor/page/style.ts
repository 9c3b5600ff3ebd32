import { Html } from './html';

export const STYLE: Html = new Html(`
:root { color-scheme: light dark; --ink: #1d232b; --soft: #5a6572; --line: #dde2e8; --page: #f4f6f8; --card: #fff; --bar: #2f6fb3;
  --healthy: #19733e; --waiting: #5a6572; --attention: #925b00; --failing: #b3261e; }
@media (prefers-color-scheme: dark) { :root { --ink: #e6eaef; --soft: #9aa6b2; --line: #333c47; --page: #14181d; --card: #1d232b; --bar: #6aa7e8;
  --healthy: #5fcf8d; --waiting: #9aa6b2; --attention: #f0b44c; --failing: #ff8a80; } }
* { box-sizing: border-box; }
body { margin: 0 auto; max-width: 1160px; padding: 16px; background: var(--page); color: var(--ink); font: 15px/1.45 system-ui, sans-serif; }
header, h2, nav { display: flex; flex-wrap: wrap; align-items: baseline; gap: 6px 14px; }
h1 { margin: 0; font-size: 24px; } h2 { margin: 0 0 12px; font-size: 19px; }
h3, figcaption { margin: 18px 0 6px; font-size: 13px; font-weight: 600; color: var(--soft); }
h2, p, li { overflow-wrap: anywhere; }
nav { margin-top: 10px; } nav a { text-decoration: none; }
section { margin-top: 16px; padding: 16px; border: 1px solid var(--line); border-radius: 10px; background: var(--card); }
small, .none { color: var(--soft); font-size: 13px; font-weight: 400; }
.badge { padding: 1px 10px; border: 1px solid; border-radius: 99px; font-size: 13px; font-weight: 600; }
.healthy { color: var(--healthy); } .waiting { color: var(--waiting); } .attention { color: var(--attention); } .failing { color: var(--failing); }
p { margin: 6px 0; }
code, pre, samp { font: 12.5px/1.45 ui-monospace, monospace; } code { color: var(--ink); white-space: nowrap; }
pre { margin: 0; padding: 8px 10px; border-radius: 6px; background: var(--page); white-space: pre-wrap; overflow-wrap: anywhere; user-select: all; }
samp { display: block; overflow-wrap: anywhere; } samp + samp { margin-top: 3px; } time { white-space: nowrap; }
.remedy { color: var(--soft); font-size: 13px; }
.notes { margin: 0; padding-left: 20px; font-size: 13px; }

.findings { margin: 0 0 16px; padding: 0; border: 1px solid var(--line); border-radius: 6px; list-style: none; }
.findings li { display: grid; grid-template-columns: 104px minmax(0, 1fr); align-items: baseline; padding: 7px 12px; }
.findings li + li { border-top: 1px solid var(--line); }
.findings b { font-size: 13px; } .findings p { margin: 0; white-space: pre-line; }
progress { display: block; width: min(100%, 420px); accent-color: var(--bar); }

.flow { display: grid; grid-auto-columns: minmax(0, 1fr); grid-template-rows: auto 1fr; gap: 0 24px; }
.flow ol { display: contents; list-style: none; }
.flow li { position: relative; display: grid; grid-row: 1 / 3; gap: 8px; align-content: start; }
.flow li:first-child { grid-area: 1 / 1; }
.flow li + li::before { content: "→"; position: absolute; top: 20px; left: -20px; color: var(--soft); }
.aside { grid-area: 2 / 1; overflow-wrap: anywhere; } .aside > small { display: block; margin: 4px 0; } .aside > small::before { content: "↓ "; }
.box { padding: 8px 12px; border: 1px solid var(--line); border-left: 4px solid var(--line); border-radius: 6px; }
.box b, .box small { display: block; } .box b { font-size: 18px; font-variant-numeric: tabular-nums; }
.unmade { border-style: dashed dashed dashed solid; }
.bronze { border-left-color: #b0703c; } .silver { border-left-color: #97a1ac; } .gold { border-left-color: #d4a514; } .quarantine { border-left-color: var(--failing); }

.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 0 24px; } .pair > * { min-width: 0; }
figure { margin: 0; } svg { width: 100%; } svg text { fill: var(--soft); font-size: 11px; } svg line { stroke: var(--line); } svg rect { fill: var(--bar); }
.scroll { overflow: auto; border: 1px solid var(--line); border-radius: 6px; } .grid, .pair .scroll { max-height: 290px; }
table { width: 100%; border-collapse: collapse; font-size: 13px; }
th, td { padding: 4px 10px; text-align: left; vertical-align: top; white-space: pre; }
td { border-top: 1px solid var(--line); } th { position: sticky; top: 0; background: var(--card); }
.prose td > div { width: fit-content; max-width: 60ch; white-space: pre-wrap; overflow-wrap: break-word; }
.prose samp { min-width: 20ch; } .prose p { margin: 0; }

@media (max-width: 720px) {
  body { padding: 8px; } section { padding: 12px; } .pair { grid-template-columns: 1fr; }
  .findings li { display: block; font-size: 14px; }
  .flow { display: block; } .flow li + li { margin-top: 24px; }
  .flow li + li::before { content: "↓"; top: -23px; left: 50%; }
  .aside { margin-top: 16px; padding-top: 6px; border-top: 1px dashed var(--line); } .aside > small::before { content: none; }
  .prose thead { display: none; } .prose table, .prose tbody, .prose tr { display: block; }
  .prose tr { padding: 6px 0; } .prose tr + tr { border-top: 1px solid var(--line); }
  .prose td { display: grid; grid-template-columns: 104px minmax(0, 1fr); padding: 1px 10px; border: 0; }
  .prose td::before { content: attr(data-label); color: var(--soft); }
  .prose td > div { width: auto; } .prose samp { min-width: 0; }
  .prose td:first-child { display: block; font-weight: 600; } .prose td:first-child::before { content: none; }
  .prose .remedy { font-weight: 400; }
}
`);
