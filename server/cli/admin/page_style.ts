export const STYLE = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f4f5f7, #0f1319);
  --card: light-dark(#fff, #181e27);
  --line: light-dark(#e2e5ea, #2a323f);
  --text: light-dark(#1a2230, #e5e9f0);
  --muted: light-dark(#626d7e, #929eb0);
  --first: light-dark(#2563d8, #66a3ff);
  --second: light-dark(#8b46d6, #c398ff);
  --good: light-dark(#15794b, #4fcf94);
  --slow: light-dark(#a85b00, #f5b04c);
  --bad: light-dark(#cc2b3d, #ff7482);
  --tone: var(--muted);
  --mono: ui-monospace, "SF Mono", Menlo, Consolas, "DejaVu Sans Mono", monospace;
}
.first, .busy, .starting { --tone: var(--first) }
.second { --tone: var(--second) }
.ready { --tone: var(--good) }
.slow, .draining { --tone: var(--slow) }
.bad, .stuck, .impaired, .unreachable { --tone: var(--bad) }

* { box-sizing: border-box; margin: 0 }
body {
  max-width: 1240px; margin: auto; padding: 20px 24px; background: var(--page); color: var(--text);
  font: 14px/1.4 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
header { display: flex; flex-wrap: wrap; gap: 12px; align-items: center; margin-bottom: 16px }
h1 { font-size: 20px; letter-spacing: -.02em }
h2 { display: flex; flex-wrap: wrap; gap: 4px 10px; align-items: baseline; margin-bottom: 10px; font-size: 14px }
small { flex: 1; font-size: 12px; font-weight: 400 }
small, dt, th, .muted { color: var(--muted) }
#about { margin-left: auto }
main, #pools { display: grid; gap: 12px; grid-template-columns: minmax(0, 1fr) }
main > :empty { display: none }
.stale main { opacity: .4 }
section, #figures div, #failure {
  padding: 14px 16px; border: 1px solid var(--line); border-radius: 10px; background: var(--card);
}
#failure { border-color: var(--bad); color: var(--bad); overflow-wrap: anywhere }
.pair { display: grid; gap: 12px; grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)) }
.pill {
  padding: 2px 10px; border-radius: 99px; color: var(--tone); font-size: 12px; font-weight: 600;
  background: color-mix(in srgb, var(--tone) 14%, transparent);
}

#figures { display: grid; gap: 12px; grid-template-columns: repeat(auto-fit, minmax(112px, 1fr)) }
#figures div { padding: 10px 0 10px 16px }
dt { font-size: 12px }
dd { font-size: 24px; font-weight: 600; letter-spacing: -.02em }
dd.slow, dd.bad { color: var(--tone) }

svg { display: block; width: 100%; height: 150px; overflow: visible }
svg line { stroke: var(--line) }
svg text { fill: var(--muted); font-size: 11px }
svg path { fill: none; stroke: var(--tone); stroke-width: 1.75; stroke-linejoin: round; stroke-linecap: round }
svg .area { fill: var(--tone); stroke: none; opacity: .1 }
.key { color: var(--muted); font-size: 12px; font-weight: 400 }
.key::before { content: ""; display: inline-block; width: 12px; height: 3px; margin: 0 5px 3px 0; background: var(--tone) }

#running, #queue { min-height: 56px }
.row { display: grid; gap: 12px; grid-template-columns: minmax(0, 1fr) 44px 90px 60px; align-items: center; padding: 4px 0 }
.row > :nth-child(even) { text-align: right }
.label { overflow: hidden; font: 12.5px/1.5 var(--mono); text-overflow: ellipsis; white-space: nowrap; unicode-bidi: isolate }
.time { color: var(--tone); font-weight: 600; white-space: nowrap }
.bar { height: 6px; min-width: 3px; border-radius: 3px; background: var(--tone) }

.workers { display: grid; gap: 8px; grid-template-columns: repeat(auto-fill, minmax(200px, 1fr)) }
.worker {
  padding: 7px 10px; border-left: 3px solid var(--tone); border-radius: 4px 6px 6px 4px;
  background: color-mix(in srgb, var(--tone) 9%, transparent);
}
.worker.idle { border-color: var(--line) }
.worker.idle .label { color: var(--muted) }
.worker p:first-child { display: flex; justify-content: space-between; gap: 8px; font-size: 12px }

table { width: 100%; border-collapse: collapse }
th { font-size: 12px; font-weight: 400 }
th, td { padding: 3px 0 3px 12px; text-align: right; overflow-wrap: anywhere }
:is(th, td):first-child { padding-left: 0; text-align: left }
td:first-child { font: 12.5px var(--mono) }
:is(#routes, #errors) section { overflow-x: auto }
:is(#routes, #errors) table { min-width: 700px }
#routes .pill { font-family: system-ui, sans-serif; white-space: nowrap }
#routes button {
  max-width: 260px; padding: 0; border: 0; background: none; color: var(--first); vertical-align: bottom; cursor: pointer;
}
#routes button::before { content: "▸ " }
#routes button[aria-expanded=true]::before { content: "▾ " }
#errors :is(th, td):is(:nth-child(2), :nth-child(3)) { text-align: left }
#errors :is(th, td):not(:nth-child(3)) { width: 1%; white-space: nowrap }

.hottest { margin-bottom: 10px; padding: 0; font: 12.5px/1.6 var(--mono) }
.hottest li { display: grid; gap: 10px; grid-template-columns: 4ch minmax(0, 1fr); overflow-wrap: anywhere }
.hottest .time { text-align: right }
.flame { max-height: 340px; overflow-y: auto }
.calls { display: flex; align-items: flex-start }
.call { flex: none; min-width: 0 }
.call > p {
  margin: 0 1px 1px 0; overflow: hidden; border-radius: 3px; font: 11.5px/19px var(--mono); text-indent: 5px;
  text-overflow: ellipsis; white-space: nowrap; unicode-bidi: isolate;
  background: color-mix(in srgb, var(--tone) 22%, transparent);
}
.call > p:hover { background: color-mix(in srgb, var(--tone) 40%, transparent) }
`;
