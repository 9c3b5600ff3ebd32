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
.problems { margin: 0 0 12px; padding-left: 20px; white-space: pre-line; }
.flow { display: flex; gap: 24px; margin: 0; padding: 0; list-style: none; }
.flow > li { position: relative; display: grid; flex: 1; gap: 8px; align-content: start; min-width: 0; }
.flow > li + li::before { content: "→"; position: absolute; top: 20px; left: -20px; color: var(--soft); }
.box { padding: 8px 12px; border: 1px solid var(--line); border-left: 4px solid var(--line); border-radius: 6px; }
.box b, .box small { display: block; } .box b { font-size: 18px; font-variant-numeric: tabular-nums; }
.bronze { border-left-color: #b0703c; } .silver { border-left-color: #97a1ac; } .gold { border-left-color: #d4a514; } .quarantine { border-left-color: var(--failing); }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 0 24px; } .pair > * { min-width: 0; }
figure { margin: 0; } svg { width: 100%; } svg text { fill: var(--soft); font-size: 11px; } svg line { stroke: var(--line); } svg rect { fill: var(--bar); }
.scroll { max-height: 290px; overflow: auto; border: 1px solid var(--line); border-radius: 6px; }
table { width: 100%; border-collapse: collapse; font-size: 13px; }
th, td { padding: 4px 10px; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top; white-space: pre; }
th { position: sticky; top: 0; background: var(--card); }
.wrap td { min-width: 9ch; white-space: pre-wrap; overflow-wrap: break-word; }
code { font-size: 13px; }
@media (max-width: 720px) { body { padding: 8px; } .pair { grid-template-columns: 1fr; } .flow { flex-direction: column; }
  .flow > li + li::before { content: "↓"; top: -23px; left: 50%; } }
`);
